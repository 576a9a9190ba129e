package oob

import (
	"encoding/base64"
	"errors"
	"fmt"
	"html"
	"net/url"
	"regexp"
	"strings"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/b64"
)

// URL returns the address that carries a whole encoded invitation.
func URL(base string, invitation []byte) string { return base + "?_oob=" + b64.Encode(invitation) }

// ShortURL returns the address at which an invitation can be fetched.
func ShortURL(base, id string) string { return base + "?_oobid=" + url.QueryEscape(id) }

var (
	parameter = regexp.MustCompile(`(?:^|[?&#])(_oobid|_oob|oob)=([^&#]*)`)
	scheme    = regexp.MustCompile(`[a-zA-Z][-+.a-zA-Z0-9]*://`)
	lineBreak = regexp.MustCompile(`[ \t]*[\r\n]+[ \t>]*`) // with the indent or quoting of a mail
	invisible = strings.NewReplacer("\u200b", "", "\ufeff", "", "\u00ad", "", "\u200e", "", "\u2060", "", "\u00a0", " ")
)

// ParseLink reads an invitation as people paste one: a URL of any scheme, the
// JSON itself, or its base64, perhaps wrapped over lines or put in brackets.
// For a short URL it returns the address to fetch in place of a message.
func ParseLink(text string) (m *didcomm.Message, shortURL string, err error) {
	if trimmed := strings.TrimSpace(text); strings.HasPrefix(trimmed, "{") {
		m, err = didcomm.ParseMessage([]byte(trimmed))
		return m, "", err
	}
	text = lineBreak.ReplaceAllString(invisible.Replace(text), "")
	text = strings.TrimRight(strings.TrimLeft(text, "<>\"'`“‘([ \t"), ">\"'`”’)].,; \t")
	if strings.Contains(text, "&amp;") {
		text = html.UnescapeString(text)
	}
	encoded := text
	if match := parameter.FindStringSubmatch(text); match != nil {
		encoded = match[2]
		if match[1] == "_oobid" {
			return shortLink(text)
		}
	}
	data, err := decode(encoded)
	switch {
	case err != nil && encoded == text:
		return nil, "", errors.New("this is not an invitation: expected a URL with _oob or _oobid, or the invitation's JSON")
	case err == nil:
		m, err = didcomm.ParseMessage(data)
	}
	if err != nil {
		return nil, "", fmt.Errorf("the invitation is cut short or altered: %w", err)
	}
	return m, "", nil
}

func shortLink(text string) (*didcomm.Message, string, error) {
	if start := scheme.FindStringIndex(text); start != nil {
		text = text[start[0]:]
	}
	u, err := url.Parse(text)
	if err != nil || u.Host == "" {
		return nil, "", errors.New("a short invitation needs the address of the node that made it")
	}
	if u.Scheme != "http" {
		u.Scheme = "https" // A wallet's own scheme stands for the web.
	}
	return nil, u.String(), nil
}

func decode(encoded string) ([]byte, error) {
	encoded, err := url.PathUnescape(encoded)
	if err != nil {
		return nil, err
	}
	if strings.HasPrefix(encoded, "{") {
		return []byte(encoded), nil
	}
	// A space is a "+" that went through a form decoder.
	encoded = strings.NewReplacer(" ", "-", "+", "-", "/", "_").Replace(strings.TrimRight(encoded, "="))
	data, err := base64.RawURLEncoding.DecodeString(encoded)
	if err == nil && !strings.HasPrefix(strings.TrimSpace(string(data)), "{") {
		return nil, errors.New("it does not hold JSON")
	}
	return data, err
}
