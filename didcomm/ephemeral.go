package didcomm

import (
	"context"
	"fmt"
	"slices"

	"github.com/peeragent/agentd/didcomm/did"
)

// An ephemeral is the new key of one encrypted message, and the secret that it shares with each recipient.
type ephemeral struct {
	public     did.PublicKey
	recipients []did.Key
	shared     [][]byte
}

func newEphemeral(recipients []did.Key) (*ephemeral, error) {
	secret, err := GenerateSecret(recipients[0].Public.Curve())
	if err != nil {
		return nil, err
	}
	e := &ephemeral{public: secret.Key.Public, recipients: recipients}
	for _, recipient := range recipients {
		shared, err := secret.Agree(recipient.Public.Bytes())
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
		}
		e.shared = append(e.shared, shared)
	}
	return e, nil
}

// Prepare does the key agreement of an authcrypt message ahead, for a caller that has to wait
// for its content. Only the next message that is encrypted can use it, and none needs it.
func (p *Packer) Prepare(ctx context.Context, from, to string) error {
	_, recipients, err := p.chooseKeys(ctx, from, to, jweForm{authenticated: true})
	if err != nil {
		return err
	}
	prepared, err := newEphemeral(recipients)
	p.prepared.Store(prepared)
	return err
}

// ephemeralFor returns a key that no other message has.
func (p *Packer) ephemeralFor(recipients []did.Key) (*ephemeral, error) {
	sameKey := func(a, b did.Key) bool { return a.Public == b.Public }
	if e := p.prepared.Swap(nil); e != nil && slices.EqualFunc(e.recipients, recipients, sameKey) {
		return e, nil
	}
	return newEphemeral(recipients)
}
