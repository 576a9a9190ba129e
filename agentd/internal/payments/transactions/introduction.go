package transactions

import (
	"cmp"
	"errors"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// An introduction is what an AddAgents tells a new agent, in attachments, of a
// transaction that it has not heard of. All of it is the sender's word.
const (
	requestAttachment  = "request"
	standingAttachment = "standing"
)

// A standing is how far the transaction has got, and where the new agent sits.
type standing struct {
	seating
	Authorized bool        `json:"authorized,omitzero"`
	Address    tap.Address `json:"settlementAddress,omitzero,omitempty"`
	Asset      tap.Asset   `json:"settlementAsset,omitzero,omitempty"`
	Amount     tap.Amount  `json:"amount,omitzero,omitempty"`
	Expiry     tap.Time    `json:"expiry,omitzero"`
}

// introduce tells a new agent what the transaction is, who else is in it, and how far it has got.
func (s *Service) introduce(tx *state.Tx, r *record, to threads.Third) {
	t, seats := r.terms(), r.seats()
	peer, _ := peers.Peek(tx, r.Inner.PeerID)
	for _, main := range []struct {
		did  string
		side tap.Side
	}{{s.Trust.Self.DID(), seats.Own}, {peer.DID, seats.Peer}} {
		if !slices.ContainsFunc(t.NamedAgents, func(a tap.Agent) bool { return a.ID == main.did }) {
			party, _ := t.Party(main.side)
			t.NamedAgents = append(t.NamedAgents, tap.Agent{ID: main.did, For: tap.Strings{cmp.Or(party.ID, main.did)}})
		}
	}
	t.Invoice = tap.Invoice{} // What was bought is between the two sides.
	request, err := tap.NewMessage(r.requestID(), t, r.Created)
	if !tx.Check(err) {
		return
	}
	request.From = s.Trust.Self.DID()
	now := standing{
		seating: seating{
			Own: cmp.Or(s.sideOfThird(tx, r, to.Member, 0), seats.Own), Peer: seats.Own, Deciding: seats.Deciding, Counterpart: peer.DID,
		},
		Authorized: r.Inner.Facts.Authorized, Address: r.destination(), Asset: r.SettlementAsset, Amount: r.Priced,
		Expiry: tap.Time{Time: r.AuthorizationExpires},
	}
	m := r.Common().Compose(tx, &tap.Reply{Kind: tap.KindAddAgents, Agents: []tap.Agent{to.Agent}})
	m.Attachments = []didcomm.Attachment{
		attachment(tx, requestAttachment, didcomm.MediaPlain, request),
		attachment(tx, standingAttachment, "application/json", now),
	}
	r.Common().Copy(tx, *m, to.Peer)
}

func attachment(tx *state.Tx, id, mediaType string, content any) didcomm.Attachment {
	encoded, err := strictjson.Marshal(content)
	tx.Check(err)
	return didcomm.Attachment{ID: id, MediaType: mediaType, Data: didcomm.AttachmentData{JSON: encoded}}
}

// Join implements [threads.Joiner]. An introduction needs the trust, the rate and
// the room that a request would.
func (s *Service) Join(tx *state.Tx, from peers.Peer, m *didcomm.Message, reply *tap.Reply, proof threads.Proof) (bool, error) {
	introduces := reply.Kind == tap.KindAddAgents && len(m.Attachments) == 2 && m.Attachments[0].ID == requestAttachment
	if !introduces {
		return false, nil
	}
	request, err := didcomm.ParseMessage(m.Attachments[0].Data.JSON)
	if err != nil {
		return true, wire.Invalid(err)
	}
	t, now, err := readIntroduction(m, request)
	if err != nil {
		return true, wire.Invalid(err)
	}
	if err := s.Router.Inbox.Require(tx, from, aps.Transact); err != nil {
		return true, err
	}
	if err := inbox.Charge(tx, from, aps.Transact); err != nil {
		return true, err
	}
	r, err := s.open(tx, from, threads.Opening{Message: m, Proof: proof}, t)
	if err != nil {
		return true, err
	}
	r.Role, r.Seating, r.SettlementAddress, r.SettlementAsset = api.ThirdAgent, now.seating, now.Address, now.Asset
	r.Inner.Facts.Authorized, r.Priced = now.Authorized, now.Amount
	r.expireAt(tx, now.Expiry.Time)
	r.Reason, r.Introduced = waitsForOthers, request.ID
	r.awaitOwnApproval()
	if r.Common().Now().Undecided() {
		if err := s.Router.Await(tx, r.Common(), from); err != nil {
			return true, err
		}
	}
	s.save(tx, r)
	s.Router.CatchUp(tx, from, r.ThreadID)
	s.Router.CatchUpThirds(tx, r.Common())
	return true, nil
}

const waitsForOthers = "this node is a third agent, and waits for the two sides"

func readIntroduction(m, request *didcomm.Message) (t *tap.Transaction, now standing, err error) {
	if len(request.Body) > threads.LongestRequest || m.Thread == "" {
		return nil, now, errors.New("an introduction needs a thread, and a request of ordinary size")
	}
	if t, err = threads.Parse[*tap.Transaction](request); err != nil {
		return nil, now, err
	}
	if err := strictjson.Decode(m.Attachments[1].Data.JSON, &now); err != nil {
		return nil, now, err
	}
	for _, side := range []tap.Side{now.Own, now.Peer, now.Deciding} {
		if side != tap.Payer && side != tap.Payee {
			return nil, now, errors.New("an introduction gives each side as payer or payee")
		}
	}
	return t, now, nil
}
