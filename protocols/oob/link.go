package oob

import (
	"bytes"
	"cmp"
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/b64"
)

// URL returns the address that carries a whole encoded invitation.
func URL(base string, invitation []byte) string { return base + "?_oob=" + b64.Encode(invitation) }

// ShortURL returns the address at which an invitation can be fetched.
func ShortURL(base, id string) string { return base + "?_oobid=" + url.QueryEscape(id) }

var (
	// ErrVersion1 is the error of an invitation of DIDComm v1.
	ErrVersion1 = errors.New("this is a DIDComm v1 (Aries) invitation, and only DIDComm v2 is supported; " +
		"ask for an out-of-band 2.0 invitation, whose URL has _oob")
	// ErrNoInvitation is the error of a text in which nothing looks like an invitation.
	ErrNoInvitation = errors.New("this is not an invitation: " +
		"expected a URL with _oob or _oobid, a short link, or the invitation's JSON; " +
		"a QR code must be a PNG, JPEG or WebP picture")

	errSeveral = errors.New("the text holds more than one invitation; give only the one to accept")
)

var invisible = strings.NewReplacer("\u200b", "", "\ufeff", "", "\u00ad", "", "\u200e", "", "\u2060", "", "\u00a0", " ")

// escapes are those that a URL gets in HTML and in a JSON string.
var escapes = strings.NewReplacer("&amp;", "&", "&#38;", "&", "&#61;", "=", "&quot;", `"`,
	`\u0026`, "&", `\u003d`, "=", `\/`, "/")

// quotedPrintable undoes what that encoding of mail does to a URL.
var quotedPrintable = strings.NewReplacer("=\r\n", "", "=\n", "", "=3D", "=")

var softBreaks = strings.NewReplacer("=\r\n", "", "=\n", "")

var (
	// encodedMark shows quoted-printable in a mail that was saved without its headers.
	encodedMark = regexp.MustCompile(`_oob=3D|_ooburl=3D|_oobid=3D[[:xdigit:]]{8}-`)
	// markup has addresses that nobody meant as links, such as those of its namespaces.
	markup = regexp.MustCompile(`(?i)<(?:\?xml|!doctype|svg|html)\b|\bxmlns\b`)
)

func isQuotedPrintable(text string) bool {
	return strings.Contains(strings.ToLower(text), "content-transfer-encoding: quoted-printable") ||
		encodedMark.MatchString(softBreaks.Replace(text))
}

// ParseLink finds the one invitation in a text: a URL of any scheme, the JSON
// itself, or its base64, perhaps wrapped over lines and among other words.
// For a short URL it returns the address to fetch in place of a message. A web
// address with no mark of an invitation counts as one if the text has no other,
// and is not XML or HTML.
func ParseLink(text string) (m *didcomm.Message, shortURL string, err error) {
	var f findings
	rest := escapes.Replace(invisible.Replace(f.takeJSON(text)))
	if isQuotedPrintable(rest) {
		rest = quotedPrintable.Replace(rest)
	}
	f.findEncoded(rest)
	f.findLinks(rest)
	if markup.MatchString(rest) {
		f.unmarked = nil
	}
	nothingMarked := len(f.messages)+len(f.short) == 0 && f.fault == nil
	if trimmed := strings.TrimSpace(text); nothingMarked && strings.HasPrefix(trimmed, "{") {
		m, err = didcomm.ParseMessage([]byte(trimmed)) // It, or [Parse], says what is wrong with the JSON.
		return m, "", err
	}
	return f.only()
}

// findings are what a text holds.
type findings struct {
	messages []*didcomm.Message
	// short are the links that say that they lead to an invitation, and unmarked the others.
	short, unmarked []*url.URL
	// fault is why the first thing that looked like an invitation is none.
	fault error
}

func (f *findings) fail(err error) { f.fault = cmp.Or(f.fault, err) }

// only returns the invitation that all the findings stand for.
func (f *findings) only() (*didcomm.Message, string, error) {
	switch {
	case len(f.messages) > 0:
		m := f.messages[0]
		otherMessage := func(other *didcomm.Message) bool { return !sameMessage(m, other) }
		otherLink := func(link *url.URL) bool { return link.Query().Get("_oobid") != m.ID }
		if slices.ContainsFunc(f.messages[1:], otherMessage) || slices.ContainsFunc(f.short, otherLink) {
			return nil, "", errSeveral
		}
		return m, "", nil
	case len(f.short) > 0:
		if differ(f.short) {
			return nil, "", errSeveral
		}
		return nil, f.short[0].String(), nil
	case f.fault != nil:
		return nil, "", f.fault
	case len(f.unmarked) == 0:
		return nil, "", ErrNoInvitation
	case differ(f.unmarked):
		return nil, "", errors.New("the text has several links, and none says that it is an invitation; give only the one to follow")
	}
	return nil, f.unmarked[0].String(), nil
}

func sameMessage(a, b *didcomm.Message) bool {
	first, errFirst := canonical(a)
	second, errSecond := canonical(b)
	return errFirst == nil && errSecond == nil && bytes.Equal(first, second)
}

func differ(links []*url.URL) bool {
	return slices.ContainsFunc(links, func(link *url.URL) bool { return link.String() != links[0].String() })
}
