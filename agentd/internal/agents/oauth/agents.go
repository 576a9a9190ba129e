package oauth

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/budgets"
	"github.com/peeragent/agentd/internal/taco"
)

const (
	agents state.Table[api.Agent] = "agents"
	// lookups lead to an agent's id from what is unique to it: kind|hash.
	lookups state.Table[string] = "agents_by"
)

// The kinds of look-up.
const (
	byName   = "name"
	bySecret = "secret"
	// ByAPIKey and ByCertificate are credentials of the gateway.
	ByAPIKey      = "api_key"
	ByCertificate = "certificate"
)

func lookup(tx *state.Tx, kind, value string) (api.Agent, bool) {
	id, _ := lookups.Get(tx, state.Key(kind, state.Hash(value)))
	return Active(tx, id)
}

// Active returns the agent with an id, unless it is disabled.
func Active(tx *state.Tx, id string) (api.Agent, bool) {
	agent, ok := agents.Get(tx, id)
	return agent, ok && !agent.Disabled
}

// AllActive reports whether none of the agents is disabled.
func AllActive(tx *state.Tx, ids []string) bool {
	return !slices.ContainsFunc(ids, func(id string) bool {
		_, active := Active(tx, id)
		return !active
	})
}

func principalOf(agent api.Agent) Principal {
	return Principal{
		Name: "agent:" + agent.Name, Agent: agent.ID, Scopes: agent.Scopes, Lineage: []string{agent.ID},
		Holders: []string{budgets.OfAgent(agent.ID)},
	}
}

func view(tx *state.Tx, agent api.Agent) api.Agent {
	agent.Budget = budgets.Get(tx, budgets.OfAgent(agent.ID))
	return agent
}

// Find returns the agent that an operator means by an id or a name.
func Find(tx *state.Tx, id string) (api.Agent, error) {
	if agent, ok := agents.Get(tx, id); ok {
		return agent, nil
	}
	if agent, _ := lookup(tx, byName, id); agent.ID != "" {
		return agent, nil
	}
	return api.Agent{}, fault.NotFound("agent", id, "agent list")
}

// Identify returns the agent that has a credential of a kind.
func (s *Server) Identify(ctx context.Context, kind, credential string) (Principal, error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (Principal, error) {
		if agent, ok := lookup(tx, kind, credential); ok {
			return principalOf(agent), nil
		}
		return Principal{}, Unauthorized("the %s is missing or unknown", strings.ReplaceAll(kind, "api_", "API "))
	})
}

// Add registers an agent.
func (s *Server) Add(ctx context.Context, in api.Agent) (api.Agent, error) {
	if err := cmp.Or(checkScopes(in.Scopes), taco.SetOf(in.Scopes).Check()); err != nil {
		return in, fault.InvalidAt("scopes", "%v", err)
	}
	if s.URL == "" {
		return in, fault.Conflict("this node has no listener, so an agent could get no token; use `agentd apikey create`")
	}
	agent := api.Agent{ID: uuid.NewString(), Name: in.Name, Scopes: in.Scopes, Audience: in.Audience, CertificatePin: in.CertificatePin}
	agent.ClientID = agent.ID
	secret, key := newSecret(), newSecret()
	added, err := state.Write(ctx, s.DB, func(tx *state.Tx) (api.Agent, error) {
		for kind, value := range map[string]string{byName: in.Name, bySecret: secret, ByAPIKey: key, ByCertificate: in.CertificatePin} {
			if other, taken := lookup(tx, kind, value); taken {
				return agent, fault.Conflict("the agent %s has that %s; disable it first", other.ID, kind)
			} else if value != "" {
				lookups.Put(tx, state.Key(kind, state.Hash(value)), agent.ID)
			}
		}
		agents.Put(tx, agent.ID, agent)
		events.Append(tx, "agent.added", agent.ID, events.Data{"name": agent.Name, "scopes": strings.Join(agent.Scopes, " ")})
		err := budgets.Set(tx, budgets.OfAgent(agent.ID), agent.Scopes, in.Budget)
		return view(tx, agent), err
	})
	added.ClientSecret, added.APIKey = secret, key
	return added, err
}

// SetBudget replaces an agent's budget or, with nil, removes it.
func (s *Server) SetBudget(ctx context.Context, id string, budget *api.Budget) (api.Agent, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Agent, error) {
		agent, err := Find(tx, id)
		if err == nil {
			err = budgets.Set(tx, budgets.OfAgent(agent.ID), agent.Scopes, budget)
		}
		return view(tx, agent), err
	})
}

// Disable ends an agent. Its tokens, and all that were derived from them, stop working here at once.
func (s *Server) Disable(ctx context.Context, id string) (api.Agent, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Agent, error) {
		agent, err := Find(tx, id)
		if err != nil {
			return agent, err
		}
		if !agent.Disabled {
			agent.Disabled = true
			agents.Put(tx, agent.ID, agent)
			events.Append(tx, "agent.disabled", agent.ID, nil)
		}
		return agent, nil
	})
}

// List returns a page of agents.
func (s *Server) List(ctx context.Context, paging api.Paging) (api.Page[api.Agent], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Agent], error) {
		return state.List(tx, agents, state.All(), paging, func(_ string, agent api.Agent) (api.Agent, bool) {
			return view(tx, agent), true
		})
	})
}
