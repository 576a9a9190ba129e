package transactions

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/customers"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// undisclosable says why not even the operator can answer a demand about the party on a side, or is "".
func (s *Service) undisclosable(tx *state.Tx, r *record, d demand, side tap.Side) string {
	party, name := r.Party(side)
	asker, known := peers.Find(tx, d.agent)
	customer, isCustomer := customers.Find(tx, party.ID)
	switch {
	case !d.firsthand:
		return "another agent stated this policy for it, and it has not asked itself"
	case !known || asker.Stranger != "":
		return "the agent that asks is not a peer of this node"
	case asker.Unencrypted():
		return "messages to the agent that asks are not encrypted"
	case r.Role != api.Requester && side != r.actsFor():
		// Else a peer could learn about any customer by naming them as its own party.
		return "this node does not act for the " + name
	case party.ID == "":
		return "the transaction names no " + name
	case !isCustomer || !customer.HasIdentity(tx):
		return fmt.Sprintf("this node has no identity data for the %s; see `agentd customer set --help`", name)
	}
	return ""
}

// unshared says why the node has not presented by itself what it could.
func (s *Service) unshared(tx *state.Tx, r *record, asker peers.Peer) string {
	why := "the peer is not allowed identity data by `peer add --share-identity`"
	if asker.SharesIdentity() {
		why = cmp.Or(s.doubtsDisclosure(tx, r, asker), "it has not been presented")
	}
	if !r.live() {
		return why
	}
	return fmt.Sprintf("%s; to send it, run `agentd tx present %s`", why, r.ID)
}

// doubtsDisclosure says why a peer that is allowed identity data gets none without a person, or is "".
func (s *Service) doubtsDisclosure(tx *state.Tx, r *record, asker peers.Peer) string {
	if s.Trust.Allows(tx, asker, aps.Transact) != nil {
		return "the agent that asks is not trusted to transact"
	}
	if r.Role == api.Requester {
		return ""
	}
	c, _ := connections.Peek(tx, r.Connection)
	approved := c.Inner.Facts.Authorized && tap.SameID(c.Principal.ID, r.Originator.ID)
	if r.Parent != "" || (c.ID != "" && !approved) {
		return "the party has approved no such connection"
	}
	_, doubt := s.customerOf(tx, r, r.actsFor())
	return doubt
}

// share answers a demand for identity data, if the operator has allowed that for its agent.
func (s *Service) share(tx *state.Tx, r *record, d demand) {
	asker, _ := peers.Find(tx, d.agent)
	if !asker.SharesIdentity() || s.doubtsDisclosure(tx, r, asker) != "" {
		return
	}
	sides, _ := d.Subjects(r.terms(), r.actsFor())
	for _, side := range sides {
		if !r.presentedTo(asker.ID, side) && s.undisclosable(tx, r, d, side) == "" {
			_ = s.present(tx, r, asker, side) // A failure has no effect, and the policy stays unmet.
		}
	}
}

// Present sends identity data to the agent that asked for it, about the party that it asked about.
func (s *Service) Present(ctx context.Context, id string, in api.PresentationRequest) (api.Transaction, error) {
	return s.change(ctx, id, func(tx *state.Tx, r *record) error {
		demands, err := s.demandsToAnswer(tx, r, in.To)
		if err != nil {
			return err
		}
		asker, _ := peers.Find(tx, demands[0].agent)
		var presented []tap.Side
		obstacle := "it is about an agent, or someone who is no party, and this node presents only the parties"
		for _, d := range demands {
			sides, _ := d.Subjects(r.terms(), r.actsFor())
			for _, side := range sides {
				if why := s.undisclosable(tx, r, d, side); why != "" {
					obstacle = why
				} else if !slices.Contains(presented, side) {
					presented = append(presented, side)
				}
			}
		}
		if len(presented) == 0 {
			return fault.Conflict("cannot present: %s", obstacle)
		}
		if err := s.Trust.Allows(tx, asker, aps.Transact); err != nil {
			return err
		}
		for _, side := range presented {
			if r.presentedTo(asker.ID, side) && !in.Again {
				continue
			}
			if err := s.present(tx, r, asker, side); err != nil {
				return err
			}
		}
		tx.As(state.ActorNode, func() { s.reconsider(tx, r) })
		return nil
	})
}

// demandsToAnswer returns one agent's demands for identity data. to picks the agent.
func (s *Service) demandsToAnswer(tx *state.Tx, r *record, to string) ([]demand, error) {
	if !r.live() && r.State != tap.Reverted {
		return nil, r.Common().Wrong("present")
	}
	picked, _ := peers.Find(tx, to)
	demands := slices.DeleteFunc(s.demands(tx, r), func(d demand) bool {
		return d.Kind() != tap.RequirePresentation || !s.asks(r, d) || (to != "" && !picked.Is(d.agent))
	})
	if len(demands) == 0 {
		return nil, fault.Conflict("cannot present: no such agent has asked this node for identity data in this transaction")
	}
	if slices.ContainsFunc(demands, func(d demand) bool { return d.agent != demands[0].agent }) {
		return nil, fault.Conflict("several agents have asked; name one with --to, as `agentd tx show %s` lists them", r.ID)
	}
	return demands, nil
}
