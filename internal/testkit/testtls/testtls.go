// Package testtls runs HTTPS servers on loopback under a throwaway certificate authority.
package testtls

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Host is a name that every certificate covers, besides localhost, 127.0.0.1 and ::1.
// It is for stub resolvers: no real one knows it.
const Host = "merchant.test"

// CA is a certificate authority that lasts for one test.
type CA struct {
	File string // its certificate as PEM, for --ca-file
	root tls.Certificate
}

// NewCA makes an authority.
func NewCA(t testing.TB) *CA {
	t.Helper()
	ca := &CA{File: filepath.Join(t.TempDir(), "ca.pem")}
	ca.root = issue(t, nil, &x509.Certificate{
		Subject:               pkix.Name{CommonName: "Sealpost test authority"},
		NotAfter:              time.Now().Add(24 * time.Hour),
		IsCA:                  true,
		BasicConstraintsValid: true,
		KeyUsage:              x509.KeyUsageCertSign,
	})
	if err := os.WriteFile(ca.File, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: ca.root.Leaf.Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	return ca
}

// Server starts an HTTPS server, which also offers HTTP/2, until the test ends.
func (ca *CA) Server(t testing.TB, handler http.Handler) *httptest.Server {
	t.Helper()
	return serve(t, handler, ca.Certificate(t))
}

// ExpiredServer is Server with a certificate that ran out an hour ago.
func (ca *CA) ExpiredServer(t testing.TB, handler http.Handler) *httptest.Server {
	t.Helper()
	return serve(t, handler, ca.leaf(t, time.Now().Add(-time.Hour)))
}

// Certificate returns a server certificate, for a test that runs its own listener.
func (ca *CA) Certificate(t testing.TB) tls.Certificate {
	t.Helper()
	return ca.leaf(t, ca.root.Leaf.NotAfter)
}

// Pool returns the roots that a client needs.
func (ca *CA) Pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(ca.root.Leaf)
	return pool
}

func (ca *CA) leaf(t testing.TB, notAfter time.Time) tls.Certificate {
	t.Helper()
	return issue(t, &ca.root, &x509.Certificate{
		Subject:     pkix.Name{CommonName: Host},
		NotAfter:    notAfter,
		DNSNames:    []string{Host, "localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	})
}

// issue signs template with issuer's key, or with its own if issuer is nil.
func issue(t testing.TB, issuer *tls.Certificate, template *x509.Certificate) tls.Certificate {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template.NotBefore = time.Now().Add(-24 * time.Hour)
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	leaf, err := x509.ParseCertificate(der)
	if err != nil {
		t.Fatal(err)
	}
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
}

func serve(t testing.TB, handler http.Handler, certificate tls.Certificate) *httptest.Server {
	server := httptest.NewUnstartedServer(handler)
	server.EnableHTTP2 = true
	server.TLS = &tls.Config{Certificates: []tls.Certificate{certificate}, NextProtos: []string{"h2", "http/1.1"}}
	server.Config.ErrorLog = log.New(io.Discard, "", 0) // tests fail handshakes on purpose
	server.StartTLS()
	t.Cleanup(server.Close)
	return server
}
