package admin

import (
	"cmp"
	"context"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/assets"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/invitations"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/internal/symbols"
	"github.com/peeragent/agentd/protocols/tap"
)

// Assets adds the routes of the table of symbols.
func (a *API) Assets(s assets.Service) {
	List(a, Route{"GET /assets", access.Read, "List the symbols of assets"}, s.List)
	Create(a, Route{"PUT /assets", access.Admin, "Give an asset a symbol"}, s.Set)
	On(a, Route{"DELETE /assets/{id}", access.Admin, "Remove a symbol"}, s.Remove)
}

// resolve replaces the peers' names, symbols and short ids in a route's input with what they
// stand for. Every input passes through it, so no scope check sees one.
func (a *API) resolve(ctx context.Context, route Route, in any) error {
	r := resolver{pattern: route.Pattern, caller: access.CallerOf(ctx)}
	r.walk(reflect.ValueOf(in))
	if r.steps == nil {
		return nil
	}
	err := a.options.DB.View(ctx, func(tx *state.Tx) error {
		for _, step := range r.steps {
			if err := step(tx); err != nil {
				return err
			}
		}
		return nil
	})
	// A key for one connection is not told the ids of others.
	if err != nil && fault.Of(err).Status == http.StatusBadRequest && r.failedOnID {
		return cmp.Or(access.Require(ctx, route.Scope), err)
	}
	return err
}

// A resolver gathers what an input needs, so that one with full ids alone costs no read.
type resolver struct {
	pattern    string
	caller     access.Caller
	steps      []func(*state.Tx) error
	failedOnID bool
}

// leftAlone are read by their services: a symbol must be given an id, and a batch has an error for each row.
var leftAlone = []reflect.Type{reflect.TypeFor[api.AssetSymbol](), reflect.TypeFor[api.BatchRow]()}

func (r *resolver) walk(v reflect.Value) {
	if v.CanAddr() && v.CanInterface() {
		r.visit(v.Addr().Interface())
	}
	switch kind := v.Kind(); {
	case kind == reflect.Pointer && !v.IsNil():
		r.walk(v.Elem())
	case kind == reflect.Slice && v.Type().Elem().Kind() != reflect.Uint8:
		for i := range v.Len() {
			r.walk(v.Index(i))
		}
	case kind == reflect.Struct && !slices.Contains(leftAlone, v.Type()):
		for i := range v.NumField() {
			if field := v.Field(i); field.CanInterface() || v.Type().Field(i).Anonymous {
				r.walk(field)
			}
		}
	}
}

// visit knows which members name an asset, a peer or a thread.
func (r *resolver) visit(part any) {
	switch part := part.(type) {
	case *ByID:
		r.path(&part.ID)
	case *tap.Asset:
		r.symbol((*string)(part), func(tx *state.Tx, text string) (string, error) {
			asset, err := assets.Resolve(tx, text)
			return string(asset), err
		})
	case *tap.Price:
		r.symbol(&part.Unit, assets.ResolveUnit)
	case *tap.Constraints:
		r.beneficiaries(part.AllowedBeneficiaries)
	case *api.TransactionRequest:
		r.thread(&part.Connection, threads.Connection)
		r.peer(&part.Peer)
	case *api.BatchRequest:
		r.thread(&part.Connection, threads.Connection)
	case *api.Key:
		r.scopes(part.Scopes)
	case *api.Agent:
		r.scopes(part.Scopes)
	case *api.EventFilter:
		r.peer(&part.Subject)
		r.thread(&part.Subject, threads.Connection)
		r.thread(&part.Subject, threads.Transaction)
	default:
		r.peer(peerMembers(part)...)
	}
}

// peerMembers returns the members of a request that take a peer's DID.
func peerMembers(request any) []*string {
	switch in := request.(type) {
	case *api.AbuseReport:
		return []*string{&in.Subject}
	case *api.AgentChange:
		return []*string{&in.Agent, &in.Replaces, &in.For}
	case *api.AttestationRequest:
		return []*string{&in.Subject}
	case *api.BatchRow:
		return peerMembers(&in.TransactionTerms)
	case *api.Budget:
		members := make([]*string, len(in.Beneficiaries))
		for i := range in.Beneficiaries {
			members[i] = &in.Beneficiaries[i]
		}
		return members
	case *api.ConnectionTerms:
		return []*string{&in.For}
	case *api.ConnectionRequest:
		return []*string{&in.Peer}
	case *api.DisputeRequest:
		return []*string{&in.Peer}
	case *api.GrantRequest:
		return []*string{&in.Subject}
	case *api.InvitationRequest:
		return []*string{&in.To}
	case *api.InvocationRequest:
		return []*string{&in.Peer}
	case *api.Issuer:
		return []*string{&in.DID}
	case *api.PackRequest:
		return []*string{&in.To}
	case *api.PartyUpdate:
		return []*string{&in.ID}
	case *api.PeerSettlement:
		return []*string{&in.As}
	case *api.Policy:
		return []*string{&in.From}
	case *api.PresentationRequest:
		return []*string{&in.To}
	case *api.Ruling:
		return []*string{&in.Against}
	case *api.Text:
		return []*string{&in.Peer}
	case *api.ThreadFilter:
		return []*string{&in.Customer}
	case *api.TransactionTerms:
		return []*string{&in.Originator, &in.Beneficiary}
	}
	return nil
}

func (r *resolver) path(id *string) {
	_, path, _ := strings.Cut(r.pattern, "/")
	switch collection, _, _ := strings.Cut(path, "/"); collection {
	case "peers", "dids", "issuers":
		r.peer(id)
	case "connections":
		r.thread(id, threads.Connection)
	case "transactions":
		r.thread(id, threads.Transaction)
	case "invitations":
		if state.IsShortID(*id) {
			r.replace(id, invitations.FullID)
		}
	}
}

func (r *resolver) replace(text *string, by func(*state.Tx, string) (string, error)) {
	r.steps = append(r.steps, func(tx *state.Tx) error {
		full, err := by(tx, *text)
		if err == nil {
			*text = full
		}
		return err
	})
}

func (r *resolver) symbol(text *string, by func(*state.Tx, string) (string, error)) {
	if symbols.Typed(*text) {
		r.replace(text, by)
	}
}

// peer leaves what names nobody to the route, which refuses it as a DID.
func (r *resolver) peer(members ...*string) {
	for _, member := range members {
		if !peers.IsName(*member) {
			continue
		}
		r.replace(member, func(tx *state.Tx, name string) (string, error) {
			peer, _ := peers.Resolve(tx, name)
			return cmp.Or(peer.DID, name), nil
		})
	}
}

// beneficiaries refuses a name that is nobody's, since decoding has let it pass for an id.
func (r *resolver) beneficiaries(parties []tap.Party) {
	for i := range parties {
		if !peers.IsName(parties[i].ID) {
			continue
		}
		r.replace(&parties[i].ID, func(tx *state.Tx, name string) (string, error) {
			peer, err := peers.Resolve(tx, name)
			if err != nil {
				return "", fault.InvalidMember("constraints.allowedBeneficiaries",
					"must be a DID or another IRI, or your name for a peer, which %.80q is not", name)
			}
			return peer.DID, nil
		})
	}
}

func (r *resolver) thread(id *string, kind threads.Kind) {
	if !state.IsShortID(*id) {
		return
	}
	r.replace(id, func(tx *state.Tx, short string) (string, error) {
		full, err := kind.FullID(tx, short)
		r.failedOnID = err != nil
		if invitations.Claimable(tx, full) && !r.caller.Has(access.Connect) { // The whole id would claim it.
			return "", fault.NotFound(string(kind), short, "invite list")
		}
		return full, err
	})
}

// scopes gives a scope for one connection its whole id, which no later connection can come to share.
func (r *resolver) scopes(scopes []string) {
	for i, scope := range scopes {
		if short, narrowed := strings.CutPrefix(scope, string(access.Send)+":"); narrowed && state.IsShortID(short) {
			r.replace(&scopes[i], func(tx *state.Tx, _ string) (string, error) {
				c, err := connections.Lookup(tx, short)
				return string(access.Send.On(c.ID)), err
			})
		}
	}
}
