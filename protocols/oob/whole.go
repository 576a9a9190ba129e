package oob

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/core"
)

// This file finds the invitations that a text holds whole. Each is a JSON object,
// which shows where it ends, so words that follow it do no harm.

const base64Run = `(?:[-\w+/ ]|%[[:xdigit:]]{2})*`

var (
	encodedParameter = regexp.MustCompile(`(?:^|[?&#\s])(_oob|oob|c_i|d_m)=(%7[bB][^\s&#"<>]*|` + base64Run + `)`)
	encodedObject    = regexp.MustCompile(`e(?:yJ|yA|wo|w0)` + base64Run)
	lineBreak        = regexp.MustCompile(`[ \t]*[\r\n]+[ \t>]*`) // with the indent or quoting of a mail
)

// takeJSON notes the invitations that are written as JSON, and returns the text without them.
func (f *findings) takeJSON(text string) string {
	var rest strings.Builder
	for {
		start := strings.IndexByte(text, '{')
		if start < 0 {
			return rest.String() + text
		}
		rest.WriteString(text[:start])
		text = text[start:]
		object, length := leadingObject(text)
		if isInvitation(object) {
			f.add(object)
		} else {
			rest.WriteString(text[:length])
		}
		text = text[length:]
	}
}

// leadingObject returns the JSON object that text starts with, if it does, and how far it read.
func leadingObject(text string) (object []byte, length int) {
	// A repeated member is left for ParseMessage to refuse by name.
	decoder := jsontext.NewDecoder(strings.NewReader(text), jsontext.AllowDuplicateNames(true))
	value, err := decoder.ReadValue()
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return nil, min(len(text), max(1, int(syntax.ByteOffset)))
	}
	if err != nil || value.Kind() != '{' {
		return nil, len(text)
	}
	return bytes.Clone(value), int(decoder.InputOffset())
}

// typeHeaders are a message's type in DIDComm v2 and in v1.
type typeHeaders struct {
	V2 string `json:"type"`
	V1 string `json:"@type"`
}

func typesOf(object []byte) (types typeHeaders) {
	_ = strictjson.Decode(object, &types) // What has no readable type is no invitation.
	return types
}

func (t typeHeaders) version1() bool {
	return t.V2 == "" && (strings.HasPrefix(t.V1, "https://didcomm.org/") || strings.HasPrefix(t.V1, "did:sov:"))
}

func isInvitation(object []byte) bool {
	types := typesOf(object)
	return types.version1() || core.Understand(types.V2, TypeInvitation) == TypeInvitation
}

// findEncoded notes the invitations in URL parameters or, if there is none, in bare base64.
func (f *findings) findEncoded(text string) {
	text = lineBreak.ReplaceAllString(text, "")
	matches := encodedParameter.FindAllStringSubmatch(text, -1)
	for _, match := range matches {
		name, object := match[1], decode(match[2])
		switch {
		case isInvitation(object):
			f.add(object)
		case name == "c_i" || name == "d_m":
			f.fail(ErrVersion1)
		case object != nil:
			f.add(object)
		default:
			f.fail(errCutShort)
		}
	}
	if len(matches) > 0 {
		return
	}
	for _, encoded := range encodedObject.FindAllString(text, -1) {
		if object := decode(encoded); isInvitation(object) {
			f.add(object)
		} else if strings.HasPrefix(strings.TrimSpace(text), encoded) {
			f.fail(errCutShort)
		}
	}
}

var errCutShort = errors.New("the invitation is cut short or altered")

func (f *findings) add(object []byte) {
	if typesOf(object).version1() {
		f.fail(ErrVersion1)
		return
	}
	m, err := didcomm.ParseMessage(object)
	if err != nil {
		f.fail(fmt.Errorf("%w: %w", errCutShort, err))
		return
	}
	f.messages = append(f.messages, m)
}

// decode returns the JSON object that the start of encoded stands for, or nil.
func decode(encoded string) []byte {
	if unescaped, err := url.PathUnescape(encoded); err == nil {
		encoded = unescaped
	}
	if strings.HasPrefix(encoded, "{") {
		object, _ := leadingObject(encoded)
		return object
	}
	encoded, _, _ = strings.Cut(encoded, "=")
	// A space is a "+" that went through a form decoder, or else a line break that was flattened.
	for _, space := range []string{"-", ""} {
		digits := strings.NewReplacer(" ", space, "+", "-", "/", "_").Replace(encoded)
		data, _ := base64.RawURLEncoding.DecodeString(digits) // It returns what precedes a fault.
		if object, _ := leadingObject(string(data)); object != nil {
			return object
		}
	}
	return nil
}

func canonical(m *didcomm.Message) ([]byte, error) {
	encoded, err := m.MarshalJSON()
	if err != nil {
		return nil, err
	}
	return jsontext.AppendFormat(nil, encoded, jsontext.ReorderRawObjects(true))
}
