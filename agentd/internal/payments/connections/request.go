package connections

import (
	"cmp"
	"context"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// Request asks a known peer for a connection.
func (s *Service) Request(ctx context.Context, request api.ConnectionRequest) (api.Connection, error) {
	return state.Write(ctx, s.DB, func(tx *state.Tx) (api.Connection, error) {
		peer, ok := peers.Find(tx, request.Peer)
		if !ok {
			return api.Connection{}, fault.Invalid("%.200q is not a known peer; run `agentd peer add DID --url ENDPOINT` first", request.Peer)
		}
		if err := s.Trust.Allows(tx, peer, aps.Read); err != nil {
			return api.Connection{}, err
		}
		if err := threads.MayAttach(ctx, peer, request.Transactions...); err != nil {
			return api.Connection{}, err
		}
		expires := tx.Now.Add(cmp.Or(request.ExpiresIn.Duration, DefaultLifetime))
		c, m, err := s.Start(tx, peers.Ensure(tx, peer.DID), "", request.ConnectionTerms, expires)
		if err != nil {
			return api.Connection{}, err
		}
		outbox.Open(tx, peer.ID, aps.Read, m)
		return View(tx, c), nil
	})
}

// Start records a request of this node's and returns its Connect. An
// invitation's request has the invitation's id, and a peer with no id yet.
func (s *Service) Start(tx *state.Tx, peer peers.Peer, invitation string, terms api.ConnectionTerms, expires time.Time) (Connection, *didcomm.Message, error) {
	self := s.Trust.Self
	connect := &tap.Connect{
		Form:      cmp.Or(terms.Form, peer.Form, tap.Published),
		Requester: tap.Party{ID: self.DID(), Name: self.Name}, Principal: tap.Party{ID: terms.For, Name: terms.ForName},
		Agents: []tap.Agent{s.Agent(self.DID())}, Constraints: terms.Constraints, Agreement: terms.Agreement,
		Expiry: tap.Time{Time: expires.Truncate(time.Second)},
	}
	if connect.Form == tap.Draft && (!terms.Constraints.FitsDraft() || len(terms.Transactions) > 0) {
		return Connection{}, nil, fault.Invalid("the draft of TAIP-15 has only purposes and per-transaction and daily limits; send the published form")
	}
	m, err := threads.NewRequest(tx, self.DID(), connect)
	if err != nil {
		return Connection{}, nil, err
	}
	m.ParentThread = peer.Invitation
	c := newConnection(connect)
	c.Invitation = invitation
	c.Common().Start(tx, peer.ID, m, connect.Agents)
	c.sealParties(tx)
	for _, transaction := range terms.Transactions {
		attached, err := s.Transactions.Attach(tx, &c, transaction)
		if err != nil {
			return c, nil, err
		}
		encoded, err := attached.MarshalJSON()
		if err != nil {
			return c, nil, err
		}
		c.Attached = append(c.Attached, attached.ID)
		m.Attachments = append(m.Attachments, didcomm.Attachment{ID: attached.ID, MediaType: didcomm.MediaPlain, Data: didcomm.AttachmentData{JSON: encoded}})
	}
	c.Common().Transcribe(tx, m, threads.Memo{Separately: len(c.Attached) > 0})
	return c, m, s.Save(tx, &c)
}

// Restart records a request that this node made of a peer, and forgot.
func (s *Service) Restart(tx *state.Tx, peer peers.Peer, m *didcomm.Message) error {
	connect, err := threads.Parse[*tap.Connect](m)
	if err != nil {
		return err
	}
	c := newConnection(connect)
	c.Common().Restart(tx, peer.ID, m, connect.Agents)
	c.sealParties(tx)
	for _, attachment := range m.Attachments {
		attached, err := didcomm.ParseMessage(attachment.Data.JSON)
		if err == nil {
			err = s.Transactions.Reattach(tx, &c, attached)
		}
		if err != nil {
			return err
		}
		c.Attached = append(c.Attached, attached.ID)
	}
	return s.Save(tx, &c)
}

func newConnection(connect *tap.Connect) Connection {
	return Connection{Connection: api.Connection{
		Form: connect.Form, Requester: connect.Requester, Principal: connect.Principal,
		Constraints: connect.Constraints, Agreement: connect.Agreement, Expires: connect.Expiry.Time,
	}}
}
