// Package cards is TACO's registry of Agent Cards. A card's tier is worked out
// each time it is read, and never taken from the card.
package cards

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/agents/oauth"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/a2a"
	"github.com/peeragent/agentd/internal/b64"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/internal/taco"
	"github.com/peeragent/agentd/internal/textfile"
	"github.com/peeragent/agentd/internal/web"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/storage"
)

const (
	path = "/registry/agents"
	// proofPath is where a publisher shows its challenge, to prove that the domain is its own.
	proofPath = "/.well-known/taco-verification"
	proofLife = 90 * 24 * time.Hour

	mostEach    = 100
	largestCard = 64 << 10
)

const table state.Table[record] = "agent_cards" // hash of the publisher, "-", hash of the card's URL

type record struct {
	Card jsontext.Value `json:"card"`
	// Lineage is the registered agents behind the publisher. Disabling one hides the card.
	Lineage []string  `json:"lineage"`
	Origin  string    `json:"origin"`
	Proved  time.Time `json:"proved,omitzero"`
	// Elsewhere is set if the card has a gRPC address on another host, which the proof does not cover.
	Elsewhere bool `json:"elsewhere,omitzero"`
}

type entry struct {
	ID   string         `json:"id"`
	Card jsontext.Value `json:"card"`
	Tier int            `json:"trustTier"`
	// Attested names what trusted issuers say of the domain.
	Attested []string `json:"attested,omitempty"`
	// ProofURL should serve Challenge. Only the publisher is told them.
	ProofURL  string `json:"proofUrl,omitempty"`
	Challenge string `json:"challenge,omitempty"`
}

// A Registry keeps cards.
type Registry struct {
	*oauth.Server
	Trust *trust.Registry
}

// Publish adds the registry's routes to mux.
func (g Registry) Publish(mux *http.ServeMux) {
	handle := func(pattern, scope string, serve func(*http.Request, oauth.Principal) (any, error)) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			var answer any
			caller, err := g.Require(r, scope)
			if err == nil && caller.Chain != "" && scope == taco.RegistryPublish {
				err = oauth.Forbidden("publishing takes the agent's own token, and not a delegation")
			}
			if err == nil {
				answer, err = serve(r.WithContext(state.WithActor(r.Context(), caller.Name)), caller)
			}
			if err != nil {
				oauth.Refuse(w, r, err)
				return
			}
			fault.JSON(w, http.StatusOK, answer)
		})
	}
	handle("GET "+path, taco.RegistryRead, g.list)
	handle("POST "+path, taco.RegistryPublish, g.publish)
	handle("POST "+path+"/{id}/verify", taco.RegistryPublish, g.verify)
	handle("DELETE "+path+"/{id}", taco.RegistryPublish, g.remove)
}

// shelf is how the ids of a publisher's cards begin, so no one can replace another's.
func shelf(p oauth.Principal) string { return state.Hash(cmp.Or(p.Agent, p.Name))[:16] + "-" }

func (g Registry) view(tx *state.Tx, id string, r record) entry {
	e := entry{ID: id, Card: r.Card}
	origin, err := url.Parse(r.Origin)
	if err != nil || r.Elsewhere || tx.Now.Sub(r.Proved) >= proofLife {
		return e
	}
	e.Tier = 1
	if standing := g.Trust.Standing(tx, peers.IDOf(tx, did.NewWeb(origin))); standing.Tier >= 2 {
		e.Tier, e.Attested = 2, standing.Attestations
	}
	return e
}

func (g Registry) challenge(p oauth.Principal, origin string) string {
	return b64.Encode(g.Wallet.MAC("domain challenge", []byte(shelf(p)+origin)))
}

func (g Registry) list(r *http.Request, _ oauth.Principal) (any, error) {
	query := r.URL.Query()
	least, err := strconv.Atoi(cmp.Or(query.Get("minTier"), "0"))
	if err != nil {
		return nil, fault.Invalid("minTier is 0, 1 or 2")
	}
	return state.Read(r.Context(), g.DB, func(tx *state.Tx) (api.Page[entry], error) {
		return state.List(tx, table, state.All(), api.Paging{Cursor: query.Get("cursor")}, func(id string, stored record) (entry, bool) {
			e := g.view(tx, id, stored)
			card, err := a2a.ParseCard(stored.Card)
			listed := err == nil && e.Tier >= least && oauth.AllActive(tx, stored.Lineage)
			return e, listed && matches(card, query)
		})
	})
}

// matches reports whether a card has every value that a query asks for.
func matches(card *a2a.Card, query url.Values) bool {
	tasks, divisions := card.Described.Values(taco.Task), card.Described.Values(taco.CSI)
	for filter, values := range map[string][]string{
		taco.Trade: card.Described.Values(taco.Trade), taco.Task: tasks, "taskType": tasks, taco.CSI: divisions, "csiDivision": divisions,
		"projectType": card.ProjectTypes, "integration": card.Integrations,
	} {
		if slices.ContainsFunc(query[filter], func(wanted string) bool { return !slices.Contains(values, wanted) }) {
			return false
		}
	}
	return true
}

func (g Registry) publish(r *http.Request, p oauth.Principal) (any, error) {
	body, err := textfile.ReadAll(r.Body, largestCard)
	var card *a2a.Card
	var origin *url.URL
	if err == nil {
		card, err = a2a.ParseCard(body)
	}
	if err == nil {
		origin, err = card.Origin()
	}
	if err != nil {
		return nil, fault.Invalid("the card cannot be published: %v", err)
	}
	id := shelf(p) + state.Hash(card.Interfaces[0].URL)[:16]
	return state.Write(r.Context(), g.DB, func(tx *state.Tx) (entry, error) {
		stored, known := table.Get(tx, id)
		if !known && len(table.Keys(tx, storage.Range{Prefix: shelf(p)}, mostEach)) == mostEach {
			return entry{}, fault.Conflict("a publisher has at most %d cards", mostEach)
		}
		if stored.Origin != origin.String() {
			stored.Proved = time.Time{}
		}
		stored.Elsewhere = !card.OnHost(origin.Hostname())
		stored.Card, stored.Lineage, stored.Origin = body, p.Lineage, origin.String()
		table.Put(tx, id, stored)
		events.Append(tx, "card.published", id, nil)
		e := g.view(tx, id, stored)
		e.ProofURL, e.Challenge = stored.Origin+proofPath, g.challenge(p, stored.Origin)
		return e, nil
	})
}

func own(tx *state.Tx, p oauth.Principal, id string) (record, error) {
	stored, ok := table.Get(tx, id)
	if !ok || !strings.HasPrefix(id, shelf(p)) {
		return stored, fault.New(http.StatusNotFound, "not_found", "the caller has published no such card")
	}
	return stored, nil
}

// verify checks the proof of the domain, and takes any attestations in the body.
func (g Registry) verify(r *http.Request, p oauth.Principal) (any, error) {
	ctx, id := r.Context(), r.PathValue("id")
	stored, err := state.Read(ctx, g.DB, func(tx *state.Tx) (record, error) { return own(tx, p, id) })
	if err != nil {
		return nil, err
	}
	if stored.Elsewhere {
		return nil, fault.New(http.StatusUnprocessableEntity, "not_proved", "the card has a gRPC address on another host than %s", stored.Origin)
	}
	var shown aps.Credentials
	if body, err := textfile.ReadAll(r.Body, largestCard); err != nil || (len(body) > 0 && strictjson.Unmarshal(body, &shown) != nil) {
		return nil, fault.Invalid(`the body is empty, or {"attestations": […]}`)
	}
	direct := *g.Trust.HTTP // A redirect would prove another domain.
	direct.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	served, err := web.Get(ctx, &direct, stored.Origin+proofPath, largestCard)
	if text, _ := textfile.Clean(served); err != nil || !slices.Contains(strings.Fields(string(text)), g.challenge(p, stored.Origin)) {
		return nil, fault.New(http.StatusUnprocessableEntity, "not_proved", "%s does not serve the challenge", stored.Origin+proofPath)
	}
	verified, err := g.Trust.Check(ctx, "", shown)
	if err != nil {
		return nil, err
	}
	return state.Write(ctx, g.DB, func(tx *state.Tx) (entry, error) {
		proved := stored.Origin
		stored, err := own(tx, p, id)
		if err == nil && stored.Origin != proved {
			err = fault.Conflict("the card moved to another origin meanwhile; verify it again")
		}
		stored.Proved = tx.Now
		table.Put(tx, id, stored)
		g.Trust.Take(tx, verified)
		events.Append(tx, "card.verified", id, nil)
		return g.view(tx, id, stored), err
	})
}

func (g Registry) remove(r *http.Request, p oauth.Principal) (any, error) {
	return state.Write(r.Context(), g.DB, func(tx *state.Tx) (entry, error) {
		id := r.PathValue("id")
		stored, err := own(tx, p, id)
		table.Delete(tx, id)
		events.Append(tx, "card.removed", id, nil)
		return g.view(tx, id, stored), err
	})
}
