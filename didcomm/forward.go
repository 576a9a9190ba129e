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
// that the first key's holder opens the outermost.
func (p *Packer) Forward(ctx context.Context, envelope []byte, to string, routingKeys []string) ([]byte, error) {
	const maxHops = 8 // Each hop makes the message a third larger.
	if len(routingKeys) > maxHops {
		return nil, fmt.Errorf("%w: more than %d routing keys", ErrLimit, maxHops)
	}
	next := to
	for _, key := range slices.Backward(routingKeys) {
		forward, err := NewMessage(rand.Text(), TypeForward, time.Time{}, struct {
			Next string `json:"next"`
		}{next})
		if err != nil {
			return nil, err
		}
		forward.To = []string{did.Of(key)}
		forward.Attachments = []Attachment{AttachEnvelope(rand.Text(), envelope)}
		if envelope, err = p.Pack(ctx, forward, PackOptions{To: key, Encryption: Anoncrypt}); err != nil {
			return nil, err
		}
		next = key
	}
	return envelope, nil
}

// AttachEnvelope returns an attachment that carries an envelope. That goes as
// "json", the only form that Veramo reads, unless it is compact and so no JSON.
func AttachEnvelope(id string, envelope []byte) Attachment {
	if bytes.HasPrefix(envelope, []byte("{")) {
		return Attachment{ID: id, Data: AttachmentData{JSON: envelope}}
	}
	return Attachment{ID: id, Data: AttachmentData{Base64: b64.Encode(envelope)}}
}
