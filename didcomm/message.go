// Package didcomm packs and unpacks DIDComm v2 messages: signed, encrypted,
// or both. It knows no protocol above the envelope, and no transport.
//
// A [Packer] follows the specification strictly unless its caller opts in to
// the forms that other implementations use; see [Dialect].
package didcomm

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
)

// The media types of DIDComm v2.
const (
	MediaPlain     = "application/didcomm-plain+json"
	MediaSigned    = "application/didcomm-signed+json"
	MediaEncrypted = "application/didcomm-encrypted+json"
)

// MaxID is the longest message or thread id accepted, in bytes.
const MaxID = 256

// A Message is a plaintext DIDComm message.
type Message struct {
	ID           string         `json:"id"`
	MediaType    string         `json:"typ,omitempty"`
	Type         string         `json:"type"`
	From         string         `json:"from,omitempty"`
	To           []string       `json:"to,omitempty"`
	Thread       string         `json:"thid,omitempty"`
	ParentThread string         `json:"pthid,omitempty"`
	Created      Time           `json:"created_time,omitzero"`
	Expires      Time           `json:"expires_time,omitzero"`
	FromPrior    string         `json:"from_prior,omitempty"`
	PleaseAck    []string       `json:"please_ack,omitempty"`
	Ack          []string       `json:"ack,omitempty"`
	ReturnRoute  string         `json:"return_route,omitempty"`
	Body         jsontext.Value `json:"body"`
	Attachments  []Attachment   `json:"attachments,omitempty"`
	// Extra holds every other header, as a JSON object.
	Extra jsontext.Value `json:",embed"`
}

// NewMessage returns a message whose body is the JSON form of body.
func NewMessage(id, messageType string, created time.Time, body any) (*Message, error) {
	encoded, err := strictjson.Marshal(body)
	return &Message{ID: id, MediaType: MediaPlain, Type: messageType, Created: TimeOf(created), Body: encoded}, err
}

// ParseMessage reads a plaintext message and checks the form of its headers.
func ParseMessage(data []byte) (*Message, error) {
	if err := strictjson.Check(data, strictjson.DefaultDepth); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return decodeMessage(data)
}

func decodeMessage(checked []byte) (*Message, error) {
	m := new(Message)
	err := strictjson.Decode(checked, (*messageJSON)(m))
	if err == nil {
		err = m.validate()
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return m, nil
}

func (m *Message) validate() error {
	switch {
	case m.ID == "":
		return errors.New("id is missing")
	case m.Type == "":
		return errors.New("type is missing")
	case max(len(m.ID), len(m.Type), len(m.Thread), len(m.ParentThread)) > MaxID:
		return fmt.Errorf("id, type, thid and pthid are limited to %d bytes", MaxID)
	case len(m.Body) > 0 && m.Body.Kind() != '{' && m.Body.Kind() != 'n':
		return errors.New("body must be an object")
	}
	if err := did.Validate(m.From); m.From != "" && err != nil {
		return fmt.Errorf("from: %w", err)
	}
	for _, to := range m.To {
		if err := did.Validate(did.Of(to)); err != nil {
			return fmt.Errorf("to: %w", err)
		}
	}
	return nil
}

// messageJSON is a Message without its JSON methods.
type messageJSON Message

// MarshalJSON writes the message with its extra headers, whichever JSON
// package asks.
func (m *Message) MarshalJSON() ([]byte, error) { return strictjson.Marshal(m.forJSON()) }

func (m *Message) forJSON() *messageJSON {
	out := messageJSON(*m)
	out.Body = m.body()
	return &out
}

// UnmarshalJSON is [ParseMessage].
func (m *Message) UnmarshalJSON(data []byte) error {
	parsed, err := ParseMessage(data)
	if err == nil {
		*m = *parsed
	}
	return err
}

func (m *Message) body() jsontext.Value {
	if m.Body.Kind() != '{' {
		return jsontext.Value("{}")
	}
	return m.Body
}

// DecodeBody decodes the body into v, matching member names exactly.
func (m *Message) DecodeBody(v any) error { return strictjson.Decode(m.body(), v) }

// DecodeExtra decodes the extra headers into v.
func (m *Message) DecodeExtra(v any) error {
	if len(m.Extra) == 0 {
		return nil
	}
	return strictjson.Decode(m.Extra, v)
}

// ThreadID returns the id of the thread that the message opens or continues.
func (m *Message) ThreadID() string { return cmp.Or(m.Thread, m.ID) }

// A Time is a moment in seconds since 1970. It is also read from milliseconds,
// from a string of digits, and from a date and time in ISO 8601. Zero means none.
type Time int64

// TimeOf returns t to the second.
func TimeOf(t time.Time) Time {
	if t.IsZero() {
		return 0
	}
	return Time(t.Unix())
}

// Time returns the moment in UTC.
func (t Time) Time() time.Time { return time.Unix(int64(t), 0).UTC() }

// UnmarshalJSON reads any of the spellings.
func (t *Time) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	if moment, ok := parseISO8601(string(bytes.Trim(data, `"`))); ok && moment.Unix() > 0 {
		*t = TimeOf(moment)
		return nil
	}
	const firstMillisecond, last = 1e11, 1e14
	whole, _, _ := bytes.Cut(bytes.Trim(data, `"`), []byte("."))
	n, err := strconv.ParseInt(string(whole), 10, 64)
	if err != nil || n < 0 || n >= last || bytes.ContainsAny(data, "eE") {
		return errors.New("a time is a count of seconds since 1970, or like 2030-01-31T12:00:00Z")
	}
	if n >= firstMillisecond {
		n /= 1000
	}
	*t = Time(n)
	return nil
}

// parseISO8601 reads a date and time. One with no zone is in UTC.
func parseISO8601(text string) (time.Time, bool) {
	text = strings.Replace(strings.ToUpper(text), " ", "T", 1)
	if !strings.Contains(text, "T") {
		return time.Time{}, false
	}
	for _, layout := range []string{"2006-01-02T15:04:05", "2006-01-02T15:04", "20060102T150405"} {
		for _, zone := range []string{"Z07:00", "Z0700", "Z07", ""} {
			if moment, err := time.Parse(layout+zone, text); err == nil {
				return moment, true
			}
		}
	}
	return time.Time{}, false
}

// An Attachment is content that travels with a message.
type Attachment struct {
	ID        string `json:"id,omitempty"`
	MediaType string `json:"media_type,omitempty"`
	// MimeType is the name that TAP's examples give MediaType.
	MimeType string         `json:"mime_type,omitempty"`
	Data     AttachmentData `json:"data"`
	// Extra holds every other member, as a JSON object.
	Extra jsontext.Value `json:",embed"`
}

// AttachmentData is an attachment's content, in one of its forms.
type AttachmentData struct {
	JSON   jsontext.Value `json:"json,omitzero"`
	Base64 string         `json:"base64,omitempty"`
	// Extra holds every other member, such as "links", as a JSON object.
	Extra jsontext.Value `json:",embed"`
}

// Content returns the bytes of an attachment given as "json" or "base64".
func (a Attachment) Content() ([]byte, error) {
	switch {
	case a.Data.JSON.Kind() == '"': // a compact envelope
		var text string
		err := strictjson.Decode(a.Data.JSON, &text)
		return []byte(text), err
	case len(a.Data.JSON) > 0:
		return a.Data.JSON, nil
	case a.Data.Base64 != "":
		return b64.DecodeAny(a.Data.Base64)
	}
	return nil, errors.New(`the attachment has neither "json" nor "base64" data`)
}
