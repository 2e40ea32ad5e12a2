package egress

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"
)

// The messages here are written afresh rather than passed on. Go's own name the
// operator's addresses and DNS servers, and quote whatever the endpoint echoed.

const cancelled = "the sender cancelled the attempt before an answer came"

func timedOut(reached stage, after time.Duration) Result {
	detail := "waiting for a response; answer with a 2xx first and do slow work afterwards"
	switch reached {
	case stageResolving:
		detail = "looking up the host name; check the domain's name servers"
	case stageConnecting:
		detail = "connecting; check that the server is up and that no firewall drops the sender's traffic"
	case stageHandshake:
		detail = "in the TLS handshake; check that the port serves HTTPS and that the server is not overloaded"
	}
	return Result{Error: fmt.Sprintf("timeout after %s %s", after, detail), Overloaded: true}
}

func noResponse(err error, host string) Result {
	if refused, ok := errors.AsType[*refusedError](err); ok {
		return Result{Error: "not sent: " + refused.reason + "; the endpoint must be publicly accessible"}
	}
	return Result{Error: describeNetworkError(err, host), Overloaded: true}
}

func describeNetworkError(err error, host string) string {
	if viaProxy, ok := errors.AsType[*proxyError](err); ok {
		return viaProxy.Error()
	}
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		if dns.IsNotFound {
			return "DNS has no address for " + host + "; check the spelling and the domain's records"
		}
		return "the DNS lookup of " + host + " failed; check the domain's name servers"
	}
	if certificate, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return describeCertificate(certificate, host)
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return "the server did not answer with TLS; check that this port serves HTTPS and not plain HTTP"
	}

	// Text is matched because net/http exports none of these errors, and because
	// Windows has error numbers of its own.
	cause := innermost(err).Error()
	switch {
	case errors.Is(err, errHeadersTooLarge):
		return fmt.Sprintf("the response's headers are larger than %d KiB; send fewer or smaller ones", maxResponseHeader>>10)
	case strings.Contains(cause, "malformed"):
		return notHTTP
	case strings.HasPrefix(cause, "tls: "):
		return fmt.Sprintf("the TLS handshake failed (%.100s); the server must offer TLS 1.2 or 1.3 for %s, and ask for no client certificate",
			strings.TrimPrefix(cause, "tls: "), host)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return "the server closed the connection without answering; look for a crash or a restart in its logs"
	}
	operation, ok := errors.AsType[*net.OpError](err)
	switch {
	case !ok:
		return notHTTP
	case strings.Contains(cause, "refused"):
		return "connection refused by " + host + "; check that the server is running and listens on that port"
	case operation.Op == "dial":
		return "could not connect to " + host + " (" + cause + "); check its DNS records and its firewall"
	}
	return "the connection was reset before an answer came (" + cause + "); check the server's logs, and any firewall in front of it"
}

const notHTTP = "the server's answer is not valid HTTP/1.1; check the URL's scheme and port"

func describeCertificate(err *tls.CertificateVerificationError, host string) string {
	if _, ok := errors.AsType[x509.HostnameError](err); ok {
		return "the TLS certificate is not for " + host + "; install one that lists this name"
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return "the TLS certificate is not signed by a trusted authority; use a public one, and serve its intermediate certificates too"
	}
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		if time.Now().Before(invalid.Cert.NotBefore) {
			return "the TLS certificate is not valid until " + invalid.Cert.NotBefore.UTC().Format(time.RFC3339)
		}
		return "the TLS certificate expired on " + invalid.Cert.NotAfter.UTC().Format(time.RFC3339) + "; renew it"
	}
	return fmt.Sprintf("the TLS certificate is not valid: %.200q", err.Err.Error())
}

func describeStatus(response *http.Response) string {
	status := strings.TrimSpace(fmt.Sprintf("HTTP %d %s", response.StatusCode, http.StatusText(response.StatusCode)))
	switch response.StatusCode {
	case http.StatusUnauthorized, http.StatusForbidden:
		return status + "; check the verify key, and that no login, CSRF check or firewall guards this route"
	case http.StatusNotFound:
		return status + "; check the URL's path"
	case http.StatusMethodNotAllowed:
		return status + "; the route must accept POST"
	case http.StatusRequestEntityTooLarge:
		return status + "; raise the server's limit on request bodies"
	}
	if response.StatusCode/100 != 3 {
		return status
	}
	if location, err := response.Location(); err == nil {
		status += fmt.Sprintf(" to %.200q", location.Scheme+"://"+location.Host+location.EscapedPath())
	}
	return status + "; redirects are not followed, so register the final URL"
}

// innermost strips the wrappers, which are where addresses are.
func innermost(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}
