package oauth

import (
	"cmp"
	"context"
	"crypto/rand"
	"time"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
)

// An epoch is the source of all the tokens that an agent gets until the operator ends
// them. An agent's first epoch is its id, and has no record here.
const epochs state.Table[string] = "agent_epochs"

func epochOf(tx *state.Tx, agent string) string {
	epoch, _ := epochs.Get(tx, agent)
	return cmp.Or(epoch, agent)
}

func newSecret() string { return rand.Text() + rand.Text() }

// RotateSecret gives an agent a new client secret and gateway API key, or one of them.
func (s *Server) RotateSecret(ctx context.Context, id string, in api.SecretRotation) (api.Agent, error) {
	var secret, key string
	if in.Only != api.OnlyAPIKey {
		secret = newSecret()
	}
	if in.Only != api.OnlyClientSecret {
		key = newSecret()
	}
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Agent, error) {
		agent, err := Find(tx, id)
		if err != nil {
			return agent, err
		}
		if agent.Disabled {
			return agent, fault.Conflict("the agent %s is disabled; add a new one", agent.Name)
		}
		changed := events.Data{"client_secret": "kept", "api_key": "kept", "tokens": "kept"}
		if key != "" {
			replaceLookup(tx, ByAPIKey, key, agent.ID)
			changed["api_key"] = "changed"
		}
		if secret != "" {
			replaceLookup(tx, bySecret, secret, agent.ID)
			changed["client_secret"] = "changed"
		}
		if secret != "" && !in.KeepTokens {
			until := tx.Now.Add(keyGrace + LongestDelegation + leeway)
			revokedSources.Put(tx, epochOf(tx, agent.ID), tx.Now.Truncate(time.Second), until)
			epochs.Put(tx, agent.ID, uuid.NewString())
			changed["tokens"] = "revoked"
		}
		events.Append(tx, "agent.secret_rotated", agent.ID, changed)
		agent.ClientSecret, agent.APIKey = secret, key
		return view(tx, agent), nil
	})
}

// replaceLookup makes value an agent's only credential of a kind. The old one
// is known only by its hash in a key, so all of that kind are searched.
func replaceLookup(tx *state.Tx, kind, value, agent string) {
	var old []string
	for key, owner := range state.Scan(tx, lookups, state.Prefix(kind)) {
		if owner == agent {
			old = append(old, key)
		}
	}
	for _, key := range old {
		lookups.Delete(tx, key)
	}
	lookups.Put(tx, state.Key(kind, state.Hash(value)), agent)
}
