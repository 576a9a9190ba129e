// Package directory is discovery (APS section 23.8): the documents that a node
// publishes about itself, and its search of other nodes' directories.
package directory

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/didcomm/did"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/internal/textfile"
	"github.com/peeragent/agentd/protocols/aps"
)

const (
	agentsPath   = "/federation/agents"
	passportPath = "/aps/passport"
	verifyPath   = "/aps/verify"
)

// A Service publishes and searches.
type Service struct {
	*trust.Registry
	// Endpoint is the node's DIDComm address.
	Endpoint string
}

// Publish adds the public documents to mux.
func (s *Service) Publish(mux *http.ServeMux) {
	for pattern, document := range map[string]func(*http.Request) (any, error){
		"GET /.well-known/did.json":                s.document,
		"GET /did.json":                            s.document,
		"GET /.well-known/agent-passport-standard": s.discovery,
		"GET " + agentsPath:                        s.agents,
		"GET " + passportPath:                      func(r *http.Request) (any, error) { return s.Passport(r.Context()) },
		"GET " + trust.ListPath:                    func(r *http.Request) (any, error) { return s.List(r.Context()) },
		"POST " + verifyPath:                       s.verify,
	} {
		mux.Handle(pattern, fault.Publish(document))
	}
}

func (s *Service) own(tx *state.Tx) api.Listing {
	standing := s.OwnStanding(tx)
	return api.Listing{
		DID: s.Self.DID(), Name: s.Self.Name, Endpoint: s.Endpoint,
		Capabilities: s.Catalog.Advertised(tx), Tier: standing.Tier, Reputation: standing.Reputation,
	}
}

// document returns the node's DID document, with its AgentPassportService.
func (s *Service) document(r *http.Request) (any, error) {
	doc := *s.Self.Get().Document
	own, err := state.Read(r.Context(), s.DB, func(tx *state.Tx) (api.Listing, error) { return s.own(tx), nil })
	if err != nil {
		return &doc, nil //nolint:nilerr // Peers need the keys even while the store is away.
	}
	extra, err := strictjson.Marshal(struct {
		Capabilities []aps.Capability `json:"capabilities"`
		Tier         aps.Tier         `json:"trust_tier"`
		Version      string           `json:"protocol_version"`
	}{own.Capabilities, own.Tier, "1.1"})
	doc.Services = append(slices.Clip(doc.Services), did.Service{
		ID: doc.ID + "#a2a", Types: []string{"AgentPassportService"}, Endpoints: []did.Endpoint{{URI: s.Endpoint}}, Extra: extra,
	})
	return &doc, err
}

func (s *Service) discovery(*http.Request) (any, error) {
	type endpoints struct {
		Passport       string `json:"passport"`
		Verify         string `json:"verify"`
		RevocationList string `json:"revocation_list"`
	}
	base := s.Self.URL
	return struct {
		Type      string    `json:"type"`
		Version   string    `json:"version"`
		Issuer    string    `json:"issuer_did"`
		Endpoints endpoints `json:"endpoints"`
		DIDs      []string  `json:"supported_dids"`
	}{
		"APSFederationDiscovery", "1.1.0", s.Self.DID(), endpoints{base + passportPath, base + verifyPath, base + trust.ListPath},
		[]string{"did:key", "did:web", "did:peer", "did:jwk"},
	}, nil
}

// verify checks a passport for anyone who asks, so it fetches nothing: only a
// DID that holds its own document can be checked.
func (s *Service) verify(r *http.Request) (any, error) {
	type verdict struct {
		Valid  bool   `json:"valid"`
		Reason string `json:"reason,omitempty"`
	}
	body, err := textfile.ReadAll(r.Body, s.MaxFetch)
	if err != nil {
		return nil, fault.Invalid("the passport is %v", err)
	}
	passport, err := aps.Parse[aps.Passport](body)
	var subject *did.Document
	if err == nil {
		subject, err = did.NewCache(did.Options{Own: func() *did.Document { return s.Self.Get().Document }}).Resolve(r.Context(), passport.Claims.Subject())
	}
	if err == nil {
		err = aps.VerifyPassport(passport, subject, s.DB.Now())
	}
	if err != nil {
		return verdict{Reason: err.Error()}, nil //nolint:nilerr // The error is the answer.
	}
	return verdict{Valid: true}, nil
}

func matches(search api.Search, l api.Listing) bool {
	wanted := aps.Capability(search.Capability)
	return (wanted == "" || wanted.Covered(l.Capabilities) || slices.ContainsFunc(l.Capabilities, wanted.Covers)) &&
		int(l.Tier) >= search.MinTier && *cmp.Or(l.Reputation, new(0.0)) >= search.MinReputation
}

func checkSearch(search api.Search) error {
	if _, err := aps.ParseCapability(search.Capability); err != nil && search.Capability != "" {
		return fault.Invalid("%v", err)
	}
	return nil
}

// agents lists this node and the peers that its operator chose to publish.
func (s *Service) agents(r *http.Request) (any, error) {
	query := r.URL.Query()
	tier, errTier := strconv.Atoi(cmp.Or(query.Get("min_trust_tier"), "0"))
	reputation, errReputation := strconv.ParseFloat(cmp.Or(query.Get("min_reputation"), "0"), 64)
	search := api.Search{Capability: query.Get("capability"), MinTier: tier, MinReputation: reputation}
	if errTier != nil || errReputation != nil {
		return nil, fault.Invalid("min_trust_tier and min_reputation are numbers")
	}
	return state.Read(r.Context(), s.DB, func(tx *state.Tx) (api.Directory, error) {
		all := []api.Listing{s.own(tx)}
		for _, id := range peers.Published(tx) {
			if peer, _ := peers.Peek(tx, id); trust.Blocked(tx, peer) == nil {
				standing := s.Standing(tx, id)
				all = append(all, api.Listing{
					DID: peer.DID, Name: peer.Name, Endpoint: peer.PublicURL("/didcomm"), Capabilities: peer.Capabilities, Tier: standing.Tier, Reputation: standing.Reputation,
				})
			}
		}
		if err := checkSearch(search); err != nil {
			return api.Directory{}, err
		}
		return api.Directory{Agents: slices.DeleteFunc(all, func(l api.Listing) bool { return !matches(search, l) })}, nil
	})
}

// Discover asks the directory of every known APS peer.
func (s *Service) Discover(ctx context.Context, search api.Search) (api.Directory, error) {
	query := url.Values{
		"capability": {search.Capability}, "min_trust_tier": {strconv.Itoa(search.MinTier)},
		"min_reputation": {strconv.FormatFloat(search.MinReputation, 'f', -1, 64)},
	}
	sources, err := state.Read(ctx, s.DB, func(tx *state.Tx) (map[string]string, error) {
		sources := map[string]string{}
		for _, id := range peers.Known(tx) {
			if peer, _ := peers.Peek(tx, id); peer.PublicURL("") != "" && trust.Blocked(tx, peer) == nil {
				sources[peer.DID] = peer.PublicURL(agentsPath + "?" + query.Encode())
			}
		}
		return sources, checkSearch(search)
	})
	if err != nil {
		return api.Directory{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	var found api.Directory
	var mu sync.Mutex
	var group errgroup.Group
	group.SetLimit(16)
	for source, address := range sources {
		group.Go(func() error {
			var theirs api.Directory
			body, err := s.Fetch(ctx, address)
			failed := err != nil || strictjson.Unmarshal(body, &theirs) != nil
			mu.Lock()
			defer mu.Unlock()
			if failed {
				found.Unreachable = append(found.Unreachable, source)
			}
			for _, listing := range theirs.Agents {
				if listing.Via = source; !failed && matches(search, listing) && !s.Self.Get().Is(listing.DID) {
					found.Agents = append(found.Agents, listing)
				}
			}
			return nil
		})
	}
	err = group.Wait()
	slices.SortFunc(found.Agents, func(a, b api.Listing) int { return cmp.Or(cmp.Compare(a.DID, b.DID), cmp.Compare(a.Via, b.Via)) })
	return found, err
}
