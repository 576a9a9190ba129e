package transactions

import (
	"cmp"
	"context"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/budgets"
	"github.com/peeragent/agentd/agentd/internal/payments/connections"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/didcomm"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// Send queues a transaction. Once it returns, the transaction will be
// delivered whatever happens to either node.
func (s *Service) Send(ctx context.Context, request api.TransactionRequest) (api.Transaction, error) {
	var shown api.Transaction
	err := s.queue(ctx, request, func(tx *state.Tx, sent *record, _ bool) error {
		shown = view(tx, sent)
		return nil
	})
	if err != nil {
		return api.Transaction{}, err
	}
	return shown, nil
}

// SendAndWait is [Service.Send] that then waits up to patience for the decision.
func (s *Service) SendAndWait(ctx context.Context, request api.TransactionRequest, patience time.Duration) (api.Transaction, error) {
	var sent *record
	var peerDID string
	err := s.queue(ctx, request, func(tx *state.Tx, r *record, _ bool) error {
		sent, peerDID = r, peers.DIDOf(tx, r.Common().PeerID)
		return nil
	})
	if err != nil {
		return api.Transaction{}, err
	}
	if decided, err := s.Get(ctx, sent.ID, patience); err == nil {
		return decided, nil
	}
	// The store has failed, but the transaction is queued, so the caller must get its id.
	queued := sent.Transaction
	queued.Thread = sent.Common().Outline()
	queued.Peer = peerDID
	return queued, nil
}

// queue commits a request, unless then fails. then runs in the same transaction, so perhaps more than once.
func (s *Service) queue(ctx context.Context, request api.TransactionRequest, then func(tx *state.Tx, sent *record, isNew bool) error) error {
	peer, err := s.recipient(ctx, request, request.IdempotencyKey != "")
	if err != nil {
		return err
	}
	return s.DB.Update(ctx, func(tx *state.Tx) error {
		sent, isNew, err := s.sendOnce(ctx, tx, peer.ID, request)
		if err != nil {
			return err
		}
		return then(tx, sent, isNew)
	})
}

// recipient returns whom a request is for, once an approval or a change of the peer's trust that may be
// a moment from arriving has had its chance. keyed says whether idempotency keys are to be looked up.
func (s *Service) recipient(ctx context.Context, request api.TransactionRequest, keyed bool) (peers.Peer, error) {
	var recall bool
	peer, err := state.Await(ctx, s.DB, threads.Topic(request.Connection), 2*time.Second, func(tx *state.Tx) (peers.Peer, bool, error) {
		c, peer, _ := target(tx, request)
		unknown := request.Peer == "" && request.Connection != "" && c.ID == ""
		if unknown && threads.AnyAwaited(tx) {
			return peer, true, errNotBack
		}
		recall = keyed && mayHaveMet(tx, peer)
		return peer, peer.ID == "" || !c.State.Undecided(), nil
	})
	if err == nil && recall {
		err = s.recallKeys(ctx, peer)
	}
	if err != nil {
		return peer, err
	}
	return peer, s.Trust.Confirm(ctx, peer, aps.Transact)
}

// target returns whom a request is for, and on which connection if any.
func target(tx *state.Tx, request api.TransactionRequest) (c connections.Connection, peer peers.Peer, err error) {
	if (request.Connection == "") == (request.Peer == "") {
		return c, peer, fault.Invalid("name either a connection or a peer to send to")
	}
	if request.Connection != "" {
		c, err = connections.Lookup(tx, request.Connection)
		peer, _ = peers.Peek(tx, c.Inner.PeerID)
		return c, peer, err
	}
	peer, err = peers.Resolve(tx, request.Peer)
	if err == nil && peer.Stranger != "" {
		err = fault.NotFound("peer", request.Peer, "peer list")
	}
	return c, peer, err
}

func (s *Service) send(tx *state.Tx, request api.TransactionRequest, private threads.Private) (*record, error) {
	c, peer, err := target(tx, request)
	switch {
	case err != nil:
	case c.ID != "" && c.Role != api.Requester:
		err = fault.Conflict("the peer requested this connection, so only the peer can transact on it")
	case c.ID != "" && c.State != tap.Authorized:
		err = c.Common().Wrong("send")
	default:
		err = s.Trust.Allows(tx, peer, aps.Transact)
	}
	if err != nil {
		return nil, err
	}
	r, m, err := s.start(tx, peer, &c, request.TransactionTerms)
	if err != nil {
		return nil, err
	}
	if c.ID != "" {
		for _, check := range s.judge(tx, r.terms(), &c, "").Checks {
			if !check.Passed {
				r.Warnings = append(r.Warnings, check.Detail)
			}
		}
	}
	if private.Key != "" {
		r.warnOfForgottenKey(tx, peer)
	}
	r.Reference = private.Reference
	private.Spender, private.Charges = r.Spender, r.Charges
	encoded := r.Common().Transcribe(tx, m, threads.Memo{Sealed: s.Router.Seal(tx, r.Common(), private)})
	encoded.Open(tx, peer.ID, aps.Transact)
	s.save(tx, r)
	return r, nil
}

// Offer records a transaction that an invitation will carry, and returns its message.
func (s *Service) Offer(tx *state.Tx, invitation string, terms api.TransactionTerms) (*didcomm.Message, error) {
	r, m, err := s.start(tx, peers.Peer{}, &connections.Connection{}, terms)
	if err == nil {
		r.Invitation = invitation
		r.Common().Transcribe(tx, m, threads.Memo{})
		s.save(tx, r)
	}
	return m, err
}

// start makes the record and the message of this node's own transaction.
func (s *Service) start(tx *state.Tx, peer peers.Peer, c *connections.Connection, terms api.TransactionTerms) (*record, *didcomm.Message, error) {
	if err := s.checkDigits(terms.Amount); err != nil {
		return nil, nil, fault.InvalidMember("amount", "is not valid: %v", err)
	}
	t := s.compose(tx, peer, c, terms)
	err := cmp.Or(checkOwnParty("originator", t.Originator), checkOwnParty("beneficiary", t.Beneficiary), checkOwnInvoice(t))
	if err != nil {
		return nil, nil, err
	}
	charges, err := budgets.Charge(tx, t, terms.Address)
	if err != nil {
		return nil, nil, err
	}
	draft := record{Transaction: api.Transaction{Thread: api.Thread{Role: api.Requester}, Transaction: *t, Connection: c.ID}}
	t.NamedAgents[0].Policies = draft.required(tx)
	m, err := threads.NewRequest(tx, s.Trust.Self.DID(), t)
	if err != nil {
		return nil, nil, err
	}
	m.ParentThread = cmp.Or(c.ConnectionID, c.ThreadID, peer.Invitation)
	r := &record{Transaction: api.Transaction{Transaction: *t, Connection: c.ID}, Spender: tx.Spender.ID, Charges: charges}
	if err := checkFit(terms.Address, terms.Asset); err != nil {
		r.Warnings = []string{err.Error() + ", so it does not count as the settlement address"}
	}
	r.warnOfInvoice(tx)
	r.Required = t.NamedAgents[0].Policies
	r.Common().Start(tx, peer.ID, m, t.NamedAgents)
	if terms.AttachIdentity {
		if err := s.attachIdentity(tx, r, peer, m); err != nil {
			return nil, nil, err
		}
	}
	r.sealParties(tx)
	return r, m, nil
}

func (s *Service) compose(tx *state.Tx, peer peers.Peer, c *connections.Connection, terms api.TransactionTerms) *tap.Transaction {
	t := &tap.Transaction{
		Kind: cmp.Or(terms.Type, tap.KindTransfer), Asset: terms.Asset, Currency: terms.Currency, Amount: terms.Amount,
		Originator: tap.Party{
			ID: cmp.Or(terms.Originator, c.Principal.ID), Name: terms.OriginatorName,
			LEI: terms.OriginatorLEI, NameHash: terms.OriginatorNameHash,
		},
		Beneficiary: tap.Party{
			ID: terms.Beneficiary, Name: terms.BeneficiaryName, LEI: terms.BeneficiaryLEI, NameHash: terms.BeneficiaryNameHash,
		},
		Purpose: terms.Purpose, CategoryPurpose: terms.CategoryPurpose, Memo: terms.Memo, DeclaredValue: terms.Value,
		Invoice: terms.Invoice,
	}
	if terms.ExpiresIn.Duration > 0 {
		t.Expiry.Time = tx.Now.Add(terms.ExpiresIn.Duration).Truncate(time.Second)
	}
	for _, asset := range terms.SupportedAssets {
		t.SupportedAssets = append(t.SupportedAssets, tap.Price{Unit: string(asset)})
	}
	t.SupportedAssets = append(t.SupportedAssets, terms.Prices...)
	self := s.Trust.Self.DID()
	represented := cmp.Or(t.Originator.ID, self)
	if t.Kind == tap.KindPayment {
		t.Beneficiary.ID = cmp.Or(t.Beneficiary.ID, self)
		represented = t.Beneficiary.ID
	}
	t.NamedAgents = []tap.Agent{s.Connections.Agent(represented)}
	if peer.LastSession != "" { // The handshake has said all that.
		t.NamedAgents[0].Name, t.NamedAgents[0].ServiceURL = "", ""
	}
	if peer.DID != "" { // tap-rs heeds only a request that lists it.
		party, _ := t.Party(t.AskedSide(c.ID != ""))
		t.NamedAgents = append(t.NamedAgents, tap.Agent{ID: peer.DID, For: tap.Strings{cmp.Or(party.ID, peer.DID)}})
	}
	switch {
	case terms.Address == "":
	case t.Kind == tap.KindPayment:
		t.Fallbacks = []tap.Address{terms.Address}
	default:
		t.NamedAgents = append(t.NamedAgents, terms.Address.Agent(cmp.Or(t.Beneficiary.ID, represented)))
	}
	return t
}
