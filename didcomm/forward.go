package didcomm

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/b64"
)

// TypeForward is the message that asks a mediator to pass its attachment on.
const TypeForward = "https://didcomm.org/routing/2.0/forward"

// ForwardBody is the body of a forward.
type ForwardBody struct {
	// Next is the DID or key that the attachment is for.
	Next string `json:"next"`
}

// Endpoints returns where messages for a DID go. A mediator's DID is replaced
// by the mediator's own URLs, with the mediator added as the first hop.
func (p *Packer) Endpoints(ctx context.Context, to string) ([]did.Endpoint, error) {
	doc, err := p.config.Resolver.Resolve(ctx, to)
	if err != nil {
		return nil, err
	}
	var endpoints []did.Endpoint
	for _, endpoint := range doc.Endpoints() {
		if !strings.HasPrefix(endpoint.URI, "did:") {
			endpoints = append(endpoints, endpoint)
			continue
		}
		var mediator *did.Document
		if mediator, err = p.config.Resolver.Resolve(ctx, did.Of(endpoint.URI)); err != nil {
			continue
		}
		for _, hop := range mediator.Endpoints() {
			if !strings.HasPrefix(hop.URI, "did:") { // The specification forbids a second indirection.
				hop.RoutingKeys = slices.Concat(hop.RoutingKeys, []string{mediator.ID}, endpoint.RoutingKeys)
				endpoints = append(endpoints, hop)
			}
		}
	}
	if len(endpoints) == 0 {
		return nil, err
	}
	return endpoints, nil
}

// Forward wraps an envelope for to in one "forward" for each routing key, so
// that the first key's holder opens the outermost. An envelope that is not
// encrypted is first encrypted for to, so that no mediator reads it.
func (p *Packer) Forward(ctx context.Context, envelope []byte, to string, routingKeys []string) ([]byte, error) {
	envelope, _, err := p.ForwardWithIDs(ctx, envelope, to, routingKeys, Naming{})
	return envelope, err
}

// ForwardWithIDs is [Packer.Forward] in the recipient's naming of keys. It also
// returns the ids of the forwards, which a mediator's problem report names.
func (p *Packer) ForwardWithIDs(
	ctx context.Context, envelope []byte, to string, routingKeys []string, naming Naming,
) (wrapped []byte, ids []string, err error) {
	const maxHops = 8 // Each hop makes the message a third larger.
	if len(routingKeys) > maxHops {
		return nil, nil, fmt.Errorf("%w: more than %d routing keys", ErrLimit, maxHops)
	}
	if len(routingKeys) > 0 && p.readable(envelope) {
		if envelope, err = p.encrypt(ctx, envelope, "", to, jweForm{cipher: A256CBCHS512}, naming); err != nil {
			return nil, nil, fmt.Errorf("a message through a mediator must be encrypted for its recipient: %w", err)
		}
	}
	next := to
	for _, key := range slices.Backward(routingKeys) {
		forward, err := NewMessage(rand.Text(), TypeForward, time.Time{}, ForwardBody{next})
		if err != nil {
			return nil, nil, err
		}
		forward.To = []string{did.Of(key)}
		forward.Attachments = []Attachment{AttachEnvelope(rand.Text(), envelope)}
		if envelope, err = p.Pack(ctx, forward, PackOptions{To: key, Encryption: Anoncrypt}); err != nil {
			return nil, nil, err
		}
		ids = append(ids, forward.ID)
		next = key
	}
	return envelope, ids, nil
}

// readable reports whether data is a message that is plaintext or only signed.
func (p *Packer) readable(data []byte) bool {
	envelope, message, err := p.parseLayer(data)
	return err == nil && (message != nil || envelope.Payload != "")
}

// Holds reports whether id names one of this party's keys or DIDs. A key may
// be named by its bare did:key, as routing keys often are.
func (p *Packer) Holds(id string) bool {
	return slices.ContainsFunc(p.config.Secrets(), func(s Secret) bool {
		return did.Same(did.Of(id), did.Of(s.Key.ID)) || did.Of(id) == did.NewKey(s.Key.Public)
	})
}

// AttachEnvelope returns an attachment that carries an envelope. That goes as
// "json", the only form that Veramo reads, unless it is compact and so no JSON.
func AttachEnvelope(id string, envelope []byte) Attachment {
	if bytes.HasPrefix(envelope, []byte("{")) {
		return Attachment{ID: id, Data: AttachmentData{JSON: envelope}}
	}
	return Attachment{ID: id, Data: AttachmentData{Base64: b64.Encode(envelope)}}
}
