package admin

import (
	"context"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/invitations"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
	"github.com/peeragent/agentd/agentd/internal/work/disputes"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// A signed message cannot be shown in part, so one that holds something to act
// with, or identity data, is withheld whole from a caller who lacks the scope for that.

func connectionEvidence(s *connections.Service) func(context.Context, string) ([]api.Evidence, error) {
	return func(ctx context.Context, id string) ([]api.Evidence, error) {
		c, err := s.Get(ctx, id, 0)
		if err != nil {
			return nil, err
		}
		list, err := s.Evidence(ctx, c.ID)
		if err != nil {
			return nil, err
		}
		return withhold(ctx, s.DB, list, c.Thread, access.Connect)
	}
}

func transactionEvidence(s *transactions.Service) func(context.Context, string) ([]api.Evidence, error) {
	return func(ctx context.Context, id string) ([]api.Evidence, error) {
		t, err := s.Get(ctx, id, 0)
		if err != nil {
			return nil, err
		}
		list, err := s.Evidence(ctx, t.ID)
		if err != nil {
			return nil, err
		}
		return withhold(ctx, s.DB, list, t.Thread, access.Send.On(t.Connection))
	}
}

func withhold(ctx context.Context, db *state.DB, list []api.Evidence, t api.Thread, asks access.Scope) ([]api.Evidence, error) {
	caller := access.CallerOf(ctx)
	identityShown := false
	err := db.View(ctx, func(tx *state.Tx) error {
		for i, e := range list {
			message := []byte(e.Message)
			if e.JWS != "" {
				message = payloadOf(e.JWS)
			}
			if scope := lacking(tx, caller, message, t, pageScope(t, asks)); scope != "" {
				list[i] = api.Evidence{Received: e.Received, KeyID: e.KeyID, Key: e.Key, Withheld: string(scope)}
			} else if tap.CarriesIdentity(message) {
				identityShown = true
			}
		}
		return nil
	})
	if err == nil && identityShown {
		err = logIdentityRead(ctx, db, t.ID, "evidence")
	}
	if err != nil {
		return nil, err
	}
	return list, nil
}

// logIdentityRead must succeed before identity data is shown.
func logIdentityRead(ctx context.Context, db *state.DB, subject, as string) error {
	return db.Update(ctx, func(tx *state.Tx) error {
		events.Append(tx, "identity.read", subject, events.Data{"as": as})
		return nil
	})
}

// disputeCase refuses a case with such a message, since a case verifies only whole.
func disputeCase(s *disputes.Service) func(context.Context, string) (aps.Case, error) {
	return func(ctx context.Context, id string) (aps.Case, error) {
		c, err := s.Export(ctx, id)
		if err != nil {
			return aps.Case{}, err
		}
		identityShown := false
		err = s.DB.View(ctx, func(tx *state.Tx) error {
			for _, e := range c.Exhibits.Envelopes {
				if scope := lacking(tx, access.CallerOf(ctx), payloadOf(e.Payload), api.Thread{}, access.Decide); scope != "" {
					return access.Require(ctx, scope)
				}
				identityShown = identityShown || tap.CarriesIdentity(payloadOf(e.Payload))
			}
			return nil
		})
		if err == nil && identityShown {
			err = logIdentityRead(ctx, s.DB, id, "dispute")
		}
		if err != nil {
			return aps.Case{}, err
		}
		return c, nil
	}
}

// lacking returns the scope that a caller lacks to see a message of a thread, or "".
// page is the scope that may know the thread's authorization URL.
func lacking(tx *state.Tx, caller access.Caller, message []byte, t api.Thread, page access.Scope) access.Scope {
	m, err := didcomm.ParseMessage(message)
	switch {
	case caller.Has(access.Admin):
		return ""
	case err != nil:
		return access.Admin
	case tap.CarriesIdentity(message) && !caller.Has(access.Identity):
		return access.Identity
	case tap.KindOf(m.Type) == tap.KindAuthorizationRequired && !caller.Has(page):
		return page
	case namesInvitation(tx, m, t) && !caller.Has(access.Connect):
		return access.Connect
	}
	return ""
}

// namesInvitation reports whether a message names an invitation that may still be
// used. Only the inviter knows that one is spent.
func namesInvitation(tx *state.Tx, m *didcomm.Message, t api.Thread) bool {
	if m.ParentThread == "" {
		return false
	}
	theirs := t.Role == api.Authorizer && m.ParentThread == t.Invitation
	return theirs || invitations.Open(tx, m.ParentThread)
}

// payloadOf returns what a stored JWS signs, or nil.
func payloadOf(jws string) []byte {
	var signed struct {
		Payload string `json:"payload"`
	}
	if parts := strings.Split(jws, "."); !strings.HasPrefix(strings.TrimSpace(jws), "{") && len(parts) == 3 {
		signed.Payload = parts[1]
	} else if strictjson.Decode([]byte(jws), &signed) != nil {
		return nil
	}
	payload, err := b64.Decode(signed.Payload)
	if err != nil {
		return nil
	}
	return payload
}
