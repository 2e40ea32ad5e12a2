package webhook

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

const (
	bodyPart      = "{body}"
	timestampPart = "{timestamp}"
	idPart        = "{id}"
	urlPart       = "{url}"
	signaturePart = "{signature}"
)

var placeholderOrText = regexp.MustCompile(`\{[^{}]*\}|[^{}]+|[{}]`)

// signatureLayout is [SignatureRules], taken apart for signing and verifying.
type signatureLayout struct {
	// signed holds the placeholders and literal text of the signed string.
	signed []string
	// items are the parts of the signature's header, in order.
	items           []headerItem
	canonicalHeader string
	timestampHeader string
	idDelimiters    []string
}

// headerItem is fixed text (prefix alone), or a placeholder with text around it.
type headerItem struct{ prefix, placeholder, suffix string }

// match returns the text that stands in the placeholder's position.
func (h headerItem) match(item string) (string, bool) {
	rest, ok := strings.CutPrefix(item, strings.TrimLeft(h.prefix, " "))
	if !ok || h.placeholder == "" {
		return "", false
	}
	return strings.CutSuffix(rest, strings.TrimRight(h.suffix, " "))
}

// item returns the zero item, which matches nothing, where the header lacks the placeholder.
func (l *signatureLayout) item(placeholder string) headerItem {
	for _, item := range l.items {
		if item.placeholder == placeholder {
			return item
		}
	}
	return headerItem{}
}

func (p *Profile) compileSignature() error {
	s := &p.Signature
	if s.Header == "" {
		return faultf("signature.header", "is required: the name of the header that carries the signature")
	}
	if p.headerTemplate(s.Header) != nil {
		return faultf("signature.header", "%s is also in headers; remove it there", s.Header)
	}
	p.layout.canonicalHeader = http.CanonicalHeaderKey(s.Header)
	s.Format = cmp.Or(s.Format, signaturePart)
	if err := cmp.Or(
		checkHeaderName("signature.header", s.Header),
		checkOneOf("signature.algorithm", s.Algorithm, HMACSHA256, HMACSHA512, HMACSHA1, Ed25519, RSASHA256),
		checkOneOf("signature.encoding", s.Encoding, Hex, Base64, Base64URL),
		checkHeaderValue("signature.format", s.Format),
	); err != nil {
		return err
	}
	for _, step := range []func() error{p.compileSigned, p.compileFormat, p.checkTimestamp, p.checkSignedID} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

// splitParts splits text into literal text and the allowed placeholders, each at most once.
func splitParts(field, text string, allowed ...string) ([]string, error) {
	parts := placeholderOrText.FindAllString(text, -1)
	for i, part := range parts {
		switch {
		case !strings.ContainsAny(part, "{}"):
		case !slices.Contains(allowed, part):
			return nil, faultf(field, "%.40q is not a placeholder here; there are %s", part, strings.Join(allowed, ", "))
		case slices.Contains(parts[:i], part):
			return nil, faultf(field, "%s may appear only once", part)
		}
	}
	return parts, nil
}

func (p *Profile) compileSigned() (err error) {
	p.layout.signed, err = splitParts("signature.signed", p.Signature.Signed, bodyPart, timestampPart, idPart, urlPart)
	if err == nil && !slices.Contains(p.layout.signed, bodyPart) {
		return faultf("signature.signed", "must contain {body}: a signature that does not cover the body lets anyone change it")
	}
	return err
}

func (p *Profile) compileFormat() error {
	s := p.Signature
	parts, err := splitParts("signature.format", s.Format, signaturePart, timestampPart)
	if err != nil {
		return err
	}
	if !slices.Contains(parts, signaturePart) {
		return faultf("signature.format", "must contain {signature}")
	}
	items := []string{s.Format}
	if s.Separator != "" {
		if err := checkOneOf("signature.separator", s.Separator, " ", ",", ";", "|", "&", ".", ":"); err != nil {
			return err
		}
		items = strings.Split(s.Format, s.Separator)
	} else if s.Multiple {
		return faultf("signature.separator", "is required, because signature.multiple is true")
	}
	for i, text := range items {
		item := headerItem{prefix: text}
		for _, placeholder := range []string{signaturePart, timestampPart} {
			if prefix, suffix, found := strings.Cut(text, placeholder); found {
				item = headerItem{prefix, placeholder, suffix}
			}
		}
		if strings.Contains(item.prefix+item.suffix, "{") {
			return faultf("signature.separator", "must be the character between {timestamp} and {signature} in signature.format")
		}
		// A verifier takes the first item that fits for the timestamp.
		if item.placeholder == timestampPart && slices.ContainsFunc(items[:i], func(earlier string) bool {
			_, fits := item.match(strings.TrimSpace(earlier))
			return fits
		}) {
			return faultf("signature.format", `{timestamp} cannot be told from an earlier item: put it first or label it, as in "t={timestamp}"`)
		}
		p.layout.items = append(p.layout.items, item)
	}
	return nil
}

func (p *Profile) checkTimestamp() error {
	s := &p.Signature
	sent := p.layout.timestampHeader != "" || strings.Contains(s.Format, timestampPart)
	switch signed := p.SignsTimestamp(); {
	case sent && !signed:
		return faultf("signature.signed", "must contain {timestamp}, because receivers check it and a replay could change it; for a time that nobody checks, send {sent_at|unix}")
	case signed && !sent:
		return faultf("signature.signed", "contains {timestamp}, but neither a header nor signature.format sends it")
	case !signed && s.TimestampFormat != "":
		return faultf("signature.timestamp_format", "is set, but no {timestamp} is signed")
	case !signed:
		return nil
	}
	s.TimestampFormat = cmp.Or(s.TimestampFormat, UnixSeconds)
	if s.TimestampFormat == RFC3339 && strings.ContainsAny(s.Separator, ".:") && strings.Contains(s.Format, timestampPart) {
		return faultf("signature.separator", "%q can occur inside an RFC 3339 timestamp", s.Separator)
	}
	return checkOneOf("signature.timestamp_format", s.TimestampFormat, UnixSeconds, UnixMilliseconds, RFC3339)
}

func (p *Profile) checkSignedID() error {
	signed, name := p.layout.signed, p.Signature.IDHeader
	at := slices.Index(signed, idPart)
	value := p.headerTemplate(name)
	switch {
	case at < 0 && name == "":
		return nil
	case at < 0:
		return faultf("signature.id_header", "is set, but signature.signed has no {id}")
	case value == nil:
		return faultf("signature.id_header", "must name one of headers: the one whose value is the {id} of signature.signed")
	case !value.uses(varEventID, varDeliveryID) || value.uses(varSentAt):
		return faultf("signature.id_header", "%s must hold {event_id} or {delivery_id}, and be the same in every attempt", name)
	}
	for _, i := range []int{at - 1, at + 1} {
		if i >= 0 && i < len(signed) && isDelimiter(signed[i], value) {
			p.layout.idDelimiters = append(p.layout.idDelimiters, signed[i])
		}
	}
	p.layout.idDelimiters = slices.Compact(p.layout.idDelimiters)
	return nil
}

// isDelimiter reports whether part is literal text that the profile's own ids
// cannot contain.
func isDelimiter(part string, id template) bool {
	const idAlphabet = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"
	if strings.HasPrefix(part, "{") || strings.Trim(part, idAlphabet) == "" {
		return false
	}
	inLiteral := func(s segment) bool { return strings.ContainsAny(s.literal, strings.Trim(part, idAlphabet)) }
	return !id.uses(varType, varVersion, varTopic, varTenantID, varOccurredAt) && !slices.ContainsFunc(id, inLiteral)
}

func (l *signatureLayout) holdsDelimiter(id string) bool {
	return slices.ContainsFunc(l.idDelimiters, func(delimiter string) bool { return strings.Contains(id, delimiter) })
}
