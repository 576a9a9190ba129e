package threads

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/protocols/tap"
)

// resolvePatience bounds the time that the signers of one message's JWTs take to resolve.
const resolvePatience = 5 * time.Second

// A Signature is what came of checking a JWT.
type Signature string

// The outcomes. The empty one means that the JWT was never looked at.
const (
	Valid   Signature = "valid"
	Invalid Signature = "invalid"
	// Uncheckable is for an algorithm that is not known here, or a signer that does not resolve.
	Uncheckable Signature = "uncheckable"
)

// Examined is what was found out, before the commit, about a message's presentations.
type Examined struct {
	// Unencrypted is set if they were readable on the way.
	Unencrypted bool `json:"unencrypted,omitzero"`
	// Signatures has the outcome for each JWT, by its hash.
	Signatures map[string]Signature `json:"signatures,omitempty"`
}

// Of returns the outcome for a JWT.
func (e Examined) Of(token string) Signature { return e.Signatures[state.Hash(token)] }

// Examine checks the JWTs in a message's presentations. It resolves their signers'
// DIDs, and fetches nothing else.
func (r *Router) Examine(ctx context.Context, m *didcomm.Message, encrypted bool) Examined {
	examined := Examined{Unencrypted: !encrypted}
	presentations, _ := tap.PresentationsIn(m) // Whoever records them reports their faults.
	if len(presentations) == 0 {
		return examined
	}
	ctx, cancel := context.WithTimeout(ctx, resolvePatience)
	defer cancel()
	examined.Signatures = map[string]Signature{}
	check := func(token, signer string) {
		if token != "" {
			examined.Signatures[state.Hash(token)] = r.checkJWT(ctx, token, signer)
		}
	}
	for _, p := range presentations {
		check(p.JWT, cmp.Or(p.Holder, m.From))
		for _, c := range p.Credentials {
			check(c.JWT, c.Issuer)
		}
	}
	return examined
}

func (r *Router) checkJWT(ctx context.Context, token, signer string) Signature {
	doc, err := r.Inbox.Trust.Resolver.Resolve(ctx, did.Of(signer))
	if err != nil {
		return Uncheckable
	}
	switch err := didcomm.VerifyJWT(token, slices.Concat(doc.AssertionMethod, doc.Authentication)); {
	case err == nil:
		return Valid
	case errors.Is(err, didcomm.ErrNoKey):
		return Uncheckable
	}
	return Invalid
}
