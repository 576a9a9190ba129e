// Package tap implements the Transaction Authorization Protocol as pure
// functions: its messages (TAIPs 2 to 5, 7, 9, 13, 14 and 15), the constraints
// of a connection, and the states of a thread. It does no I/O and has no clock.
package tap

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/strictjson"
)

// Context is TAP's JSON-LD context, and the prefix of its message types.
const Context = "https://tap.rsvp/schema/1.0"

// A Kind is the short name of a message type.
type Kind string

// The kinds of message. The first three open a thread.
const (
	KindConnect               Kind = "Connect"
	KindTransfer              Kind = "Transfer"
	KindPayment               Kind = "Payment"
	KindAuthorizationRequired Kind = "AuthorizationRequired"
	KindAuthorize             Kind = "Authorize"
	KindReject                Kind = "Reject"
	KindCancel                Kind = "Cancel"
	KindSettle                Kind = "Settle"
	KindRevert                Kind = "Revert"
	KindAddAgents             Kind = "AddAgents"
	KindReplaceAgent          Kind = "ReplaceAgent"
	KindRemoveAgent           Kind = "RemoveAgent"
	KindConfirmRelationship   Kind = "ConfirmRelationship"
	KindUpdatePolicies        Kind = "UpdatePolicies"
	KindUpdateAgent           Kind = "UpdateAgent"
	KindUpdateParty           Kind = "UpdateParty"
	KindPresentation          Kind = "Presentation"

	// KindPaymentRequest is the earlier name of Payment, which is still read.
	KindPaymentRequest Kind = "PaymentRequest"
)

// ReplyKinds lists the kinds that continue a thread.
func ReplyKinds() []Kind {
	return []Kind{
		KindAuthorizationRequired, KindAuthorize, KindReject, KindCancel, KindSettle, KindRevert,
		KindAddAgents, KindReplaceAgent, KindRemoveAgent, KindConfirmRelationship, KindUpdatePolicies,
		KindUpdateAgent, KindUpdateParty,
		KindPresentation,
	}
}

// Type returns the DIDComm message type of the kind.
func (k Kind) Type() string { return Context + "#" + string(k) }

// KindOf returns the kind that a message type, or a body's "@type", names.
func KindOf(messageType string) Kind {
	if messageType == TypePresentation {
		return KindPresentation
	}
	if kind := Kind(strings.TrimPrefix(messageType, Context+"#")); kind != KindPaymentRequest {
		return kind
	}
	return KindPayment
}

// A Body is a [*Connect], a [*Transaction] or a [*Reply].
type Body interface {
	kind() Kind
	// wire returns the value whose JSON is the body, less "@context" and "@type".
	wire() any
}

// NewMessage returns the DIDComm message for a body.
func NewMessage(id string, body Body, now time.Time) (*didcomm.Message, error) {
	m, err := didcomm.NewMessage(id, body.kind().Type(), now, body.wire())
	if err != nil {
		return nil, err
	}
	bodyType := body.kind()
	if bodyType == KindConfirmRelationship {
		bodyType = "Agent"
	}
	start := `{"@context":"` + Context + `","@type":"` + bodyType.Type() + `"`
	if len(m.Body) > len("{}") {
		start += ","
	}
	m.Body = append([]byte(start), m.Body[1:]...)
	return m, nil
}

// Parse checks the headers and body of a TAP message, and returns the body. Its
// error lists every fault that it found. [CheckForm] also covers size and attachments.
func Parse(m *didcomm.Message) (Body, error) {
	kind := KindOf(m.Type)
	var v validation
	v.require("from", m.From != "")
	v.require("created_time", m.Created != 0)
	var body Body
	switch {
	case m.Type == TypePresentation || m.Type == KindPresentation.Type():
		body = v.presentationMessage(m)
	case !strings.HasPrefix(m.Type, Context+"#"):
		return nil, fmt.Errorf("type %.80q is not a TAP message type", m.Type)
	case kind == KindConnect:
		body = v.connect(m)
	case kind == KindTransfer || kind == KindPayment:
		body = v.transaction(m, kind)
	case slices.Contains(ReplyKinds(), kind):
		body = v.reply(m, kind)
	default:
		return nil, fmt.Errorf("type %.80q is not a TAP message that is handled here", m.Type)
	}
	if err := v.err(); err != nil {
		return nil, err
	}
	return body, nil
}

// linked is the JSON-LD head of every body.
type linked struct {
	Context strictjson.List[jsontext.Value] `json:"@context,omitzero,omitempty"`
	Type    Strings                         `json:"@type,omitzero,omitempty"`
}

// inContext reports whether the body may be read in TAP's terms. A context is an
// address, an object that defines terms in place, null, or a list of those.
// Only one that consists of other vocabularies' addresses is foreign.
func (l linked) inContext() bool {
	ours, foreign := false, false
	for _, entry := range l.Context {
		var address string
		switch {
		case entry.Kind() == 'n':
		case entry.Kind() == '{':
			ours = true
		case strictjson.Decode(entry, &address) != nil:
			return false
		case strings.HasPrefix(address, Context):
			ours = true
		default:
			foreign = true
		}
	}
	return ours || !foreign
}

// isOneOf reports whether the body states no type, or one of the kinds.
func (l linked) isOneOf(kinds []Kind) bool {
	fits := func(name string) bool { return name == "" || slices.Contains(kinds, KindOf(name)) }
	return len(l.Type) == 0 || slices.ContainsFunc(l.Type, fits)
}

// A validation collects the faults of one message.
type validation struct{ faults []string }

func (v *validation) err() error {
	if len(v.faults) == 0 {
		return nil
	}
	return errors.New(strings.Join(v.faults[:min(len(v.faults), 12)], "; "))
}

func (v *validation) fail(field, problem string) { v.faults = append(v.faults, field+" "+problem) }

func (v *validation) require(field string, present bool) {
	if !present {
		v.fail(field, "is missing")
	}
}

func (v *validation) did(field, id string) {
	if len(id) > did.MaxLength || did.Validate(id) != nil {
		v.fail(field, "must be a DID")
	}
}

// decode reads m's body into target, whose head is head.
func (v *validation) decode(m *didcomm.Message, target any, head *linked, kinds ...Kind) bool {
	if err := m.DecodeBody(target); err != nil {
		v.faults = append(v.faults, "body."+err.Error())
		return false
	}
	if !head.inContext() {
		v.fail("@context", "must be "+Context)
	}
	if !head.isOneOf(kinds) {
		v.fail("@type", "does not match the message's type")
	}
	return true
}

// A Time is an ISO 8601 timestamp. One with no zone is read as UTC.
type Time struct{ time.Time }

// UnmarshalJSON reads a timestamp.
func (t *Time) UnmarshalJSON(data []byte) error {
	var text string
	if err := strictjson.Decode(data, &text); err != nil || text == "" {
		return err
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", time.DateOnly} {
		if parsed, err := time.Parse(layout, text); err == nil && parsed.Year() > 1 && parsed.UTC().Year() < 10000 {
			t.Time = parsed.UTC()
			return nil
		}
	}
	return fmt.Errorf("%.40q is not an ISO 8601 timestamp", text)
}

// Passed reports whether t is set and now is at or after it.
func (t Time) Passed(now time.Time) bool { return !t.IsZero() && !now.Before(t.Time) }
