package tap

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
)

// The bounds on a message.
const (
	// LongestRequest bounds the body of a Connect, a Transfer or a Payment, in bytes.
	LongestRequest = 128 << 10
	// LongestReply bounds the body of any other message.
	LongestReply = 32 << 10
	// MaxAttached is how many transactions a Connect may carry.
	MaxAttached = 16
)

// ErrTooLarge is wrapped by the error of [CheckForm] for a body past its bound.
var ErrTooLarge = errors.New("too large")

// CheckForm gives the whole verdict on a message's form, and returns its body. Beyond
// [Parse] it covers the size, what a Connect carries, and what a proof is about.
// It needs no key and no clock: dates and who signed are not form.
func CheckForm(m *didcomm.Message) (Body, error) {
	what, longest := "request", LongestRequest
	if slices.Contains(ReplyKinds(), KindOf(m.Type)) {
		what, longest = "reply", LongestReply
	}
	if len(m.Body) > longest {
		return nil, fmt.Errorf("%w: the body of a %s is limited to %d bytes", ErrTooLarge, what, longest)
	}
	body, err := Parse(m)
	switch body := body.(type) {
	case *Connect:
		err = checkAttachments(m)
	case *Reply:
		err = checkProof(m, body)
	}
	if err != nil {
		return nil, err
	}
	return body, nil
}

func checkProof(m *didcomm.Message, r *Reply) error {
	if r.Kind != KindConfirmRelationship {
		return nil
	}
	if proof, verifiable := cacaoOf(m); verifiable {
		return proof.states(r.Agents[0])
	}
	return nil
}

func checkAttachments(connect *didcomm.Message) error {
	if len(connect.Attachments) > MaxAttached {
		return fmt.Errorf("a Connect may carry %d transactions", MaxAttached)
	}
	threads := []string{connect.ThreadID()}
	for i, attachment := range connect.Attachments {
		var attached *didcomm.Message
		content, err := attachment.Content()
		if err == nil {
			attached, err = messageIn(content)
		}
		if errors.Is(err, errEncrypted) {
			continue // Its recipient checks it once it is open.
		}
		if err == nil {
			_, err = CheckAttached(connect, attached)
		}
		if err == nil && slices.Contains(threads, attached.ThreadID()) {
			err = errors.New("its thread id is already in use")
		}
		if err != nil {
			return fmt.Errorf("attachment %d: %w", i+1, err)
		}
		threads = append(threads, attached.ThreadID())
	}
	return nil
}

// CheckAttached checks the form of a transaction that a Connect carries. It
// returns a copy, which has the Connect's date if it had none of its own.
func CheckAttached(connect, attached *didcomm.Message) (*didcomm.Message, error) {
	if kind := KindOf(attached.Type); kind != KindTransfer && kind != KindPayment {
		return nil, fmt.Errorf("a message of type %.80q does not belong here", attached.Type)
	}
	dated := *attached
	dated.Created = cmp.Or(attached.Created, connect.Created)
	if _, err := CheckForm(&dated); err != nil {
		return nil, err
	}
	return &dated, nil
}

// CheckInvited checks the form of the request that an invitation carries, without verifying its signature.
func CheckInvited(request []byte) error {
	m, err := messageIn(request)
	switch {
	case errors.Is(err, errEncrypted):
		return nil
	case err != nil:
		return err
	case slices.Contains(ReplyKinds(), KindOf(m.Type)):
		return fmt.Errorf("a message of type %.80q does not belong here", m.Type)
	}
	const anyDate = 1 // It needs none of its own.
	m.Created = cmp.Or(m.Created, anyDate)
	_, err = CheckForm(m)
	return err
}

var errEncrypted = errors.New("the message is encrypted")

// messageIn returns the message in an attachment's content, plain or signed. It verifies no signature.
func messageIn(content []byte) (*didcomm.Message, error) {
	m, err := didcomm.ParseMessage(content)
	if err == nil {
		return m, nil
	}
	envelope := envelopeOf(content)
	switch {
	case envelope.Ciphertext != "":
		return nil, errEncrypted
	case envelope.Payload == "":
		return nil, err
	}
	payload, err := b64.DecodeAny(envelope.Payload)
	if err != nil {
		return nil, fmt.Errorf("payload: %w", err)
	}
	return didcomm.ParseMessage(payload)
}

// An envelope is the content of a JWS or of a JWE.
type envelope struct {
	Payload    string `json:"payload"`
	Ciphertext string `json:"ciphertext"`
}

// envelopeOf reads the JSON and the compact serializations. Anything else is an empty envelope.
func envelopeOf(content []byte) (e envelope) {
	if strictjson.Unmarshal(content, &e) == nil {
		return e
	}
	const signedParts, encryptedParts = 3, 5
	switch parts := strings.SplitN(string(content), ".", encryptedParts+1); {
	case strings.ContainsAny(string(content), "{["):
	case len(parts) == signedParts:
		return envelope{Payload: parts[1]}
	case len(parts) == encryptedParts:
		return envelope{Ciphertext: parts[3]}
	}
	return envelope{}
}
