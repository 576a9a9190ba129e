// Package capabilities delegates capabilities by signed tokens, and invokes
// them (APS section 23.4). A node has a capability when its operator maps that
// capability to a local HTTP service.
package capabilities

import (
	"context"
	"net/http"
	"net/url"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/leases"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/protocols/aps"
)

const services state.Table[api.Service] = "capability_services" // capability

// A Service keeps tokens, and makes and performs invocations.
type Service struct {
	*trust.Registry
	Leases *leases.Keeper
	// Local calls the operator's services.
	Local *http.Client
}

// Route sets the routes of grants and invocations.
func (s *Service) Route(i *inbox.Inbox) {
	i.Handle(aps.TypeGrant, inbox.Route{Class: aps.Delegate, APSOnly: true, Prepare: s.prepareGrant})
	i.Handle(aps.TypeInvoke, inbox.Route{Class: aps.Invoke, APSOnly: true, Prepare: s.prepareCall})
	i.Handle(aps.TypeTokenRevoked, inbox.Route{APSOnly: true, Prepare: s.prepareRevoked})
	i.Handle(aps.TypeResult, inbox.Route{Continues: true, APSOnly: true, Prepare: s.prepareResult(i)})
}

// serviceFor returns the narrowest service that covers a capability.
func serviceFor(tx *state.Tx, c aps.Capability) (best api.Service, found bool) {
	for _, service := range state.Scan(tx, services, state.All()) {
		if service.Capability.Covers(c) && (!found || best.Capability.Covers(service.Capability)) {
			best, found = service, true
		}
	}
	return best, found
}

// Catalog implements [trust.Catalog].
type Catalog struct{}

// Advertised lists the capabilities that the operator chose to make known.
func (Catalog) Advertised(tx *state.Tx) (advertised []aps.Capability) {
	for _, service := range state.Scan(tx, services, state.All()) {
		if service.Advertise && len(advertised) < aps.MaxAdvertised {
			advertised = append(advertised, service.Capability)
		}
	}
	return advertised
}

// Serve maps a capability to a service.
func (s *Service) Serve(ctx context.Context, service api.Service) (api.Service, error) {
	if u, err := url.Parse(service.URL); err != nil || u.Host == "" || u.User != nil || (u.Scheme != "http" && u.Scheme != "https") {
		return service, fault.Invalid("%.100q is not an HTTP URL without a password", service.URL)
	}
	if !service.Price.IsZero() && len(service.Price.Currency) != 3 {
		return service, fault.Invalid("a price needs a three-letter currency")
	}
	return service, s.DB.Update(ctx, func(tx *state.Tx) error {
		services.Put(tx, string(service.Capability), service)
		events.Append(tx, "capability.served", string(service.Capability), nil)
		return nil
	})
}

// Withdraw removes a mapping, after which no token for it can be used.
func (s *Service) Withdraw(ctx context.Context, capability string) (api.Service, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Service, error) {
		service, ok := services.Get(tx, capability)
		if !ok {
			return service, fault.NotFound("served capability", capability, "capability services")
		}
		services.Delete(tx, capability)
		events.Append(tx, "capability.withdrawn", capability, nil)
		return service, nil
	})
}

// Services returns a page of the mappings.
func (s *Service) Services(ctx context.Context, paging api.Paging) (api.Page[api.Service], error) {
	return state.Read(ctx, s.DB, func(tx *state.Tx) (api.Page[api.Service], error) {
		return state.List(tx, services, state.All(), paging, state.AsIs)
	})
}
