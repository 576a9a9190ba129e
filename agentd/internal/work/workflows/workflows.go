// Package workflows keeps WorkReceipts (APS section 23.5), for good, and knows
// which workflows are blocked by a dispute.
package workflows

import (
	"context"
	"net/http"
	"strings"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/inbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/messaging"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/exchange/trust"
	"github.com/peeragent/agentd/agentd/internal/exchange/wire"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/agentd/internal/payments/transactions"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/protocols/aps"
)

const (
	receipts state.Table[kept] = "receipts"         // workflow|peer id|receipt id
	parties  state.Index       = "workflow_parties" // workflow|peer id
	blocks   state.Index       = "workflow_blocks"  // workflow|peer id|dispute id
)

type kept struct {
	Receipt aps.Signed[aps.Receipt] `json:"receipt"`
	Chain   aps.Chain               `json:"chain,omitempty"`
}

func key(workflow string, rest ...string) string {
	return state.Key(append([]string{state.Hash(workflow)}, rest...)...)
}

// Keep stores the receipt of work done with a peer, and the chain it was done under.
func Keep(tx *state.Tx, peerID string, receipt aps.Signed[aps.Receipt], chain aps.Chain) {
	receipts.Put(tx, key(receipt.Claims.Workflow, peerID, state.Hash(receipt.Claims.ID)), kept{receipt, chain})
}

// Join notes that a peer takes part in a workflow with this node.
func Join(tx *state.Tx, workflow, peerID string) { parties.Add(tx, key(workflow, peerID)) }

// Transaction returns the id of the transaction with a peer that a workflow is, or "".
func Transaction(tx *state.Tx, workflow, peerID string) string {
	if thread, ok := strings.CutPrefix(workflow, threads.WorkflowPrefix); ok {
		if ref, _ := threads.Find(tx, peerID, thread); ref.Kind == threads.Transaction {
			return ref.ID
		}
	}
	return ""
}

// Shared reports whether a peer takes part in a workflow with this node.
func Shared(tx *state.Tx, workflow, peerID string) bool {
	return parties.Has(tx, key(workflow, peerID)) || Transaction(tx, workflow, peerID) != ""
}

// Block stops a workflow for as long as a dispute with a peer lasts.
func Block(tx *state.Tx, workflow, peerID, dispute string) {
	blocks.Add(tx, key(workflow, peerID, dispute))
}

// Unblock undoes [Block].
func Unblock(tx *state.Tx, workflow, peerID, dispute string) {
	blocks.Delete(tx, key(workflow, peerID, dispute))
}

// Disputed fails with A2A-010 if a workflow is in dispute with a peer or, if
// peerID is "", with anyone.
func Disputed(tx *state.Tx, workflow, peerID string) error {
	if blocks.First(tx, state.Prefix(strings.TrimSuffix(key(workflow, peerID), "|"))) != "" {
		return aps.DisputePending.Errorf("the workflow %s is blocked until its dispute ends", workflow)
	}
	return nil
}

// Disputes implements [threads.Disputes].
type Disputes struct{}

// Disputed is the function [Disputed].
func (Disputes) Disputed(tx *state.Tx, workflow, peerID string) error {
	return Disputed(tx, workflow, peerID)
}

// A Service collects receipts.
type Service struct {
	Messaging *messaging.Service
	Trust     *trust.Registry
}

type request struct {
	Workflow string `json:"workflow_id"`
}

// Route lets the other side of a transaction ask for the receipt of its decision.
func (s *Service) Route() {
	s.Messaging.Inbox.Handle(aps.TypeReceipts, inbox.Route{APSOnly: true, Prepare: inbox.Parsed(messaging.Answered)})
	s.Messaging.Inbox.Handle(aps.TypeReceiptRequest, inbox.Route{Class: aps.Read, APSOnly: true, Prepare: func(ctx context.Context, in *wire.Inbound) (inbox.Apply, error) {
		var asked request
		if err := in.Message.DecodeBody(&asked); err != nil {
			return nil, wire.Invalid(err)
		}
		decided, err := s.decision(ctx, asked.Workflow, in.Message.From)
		return func(tx *state.Tx, from peers.Peer) error {
			messaging.Reply(tx, from, in, aps.TypeReceipts, aps.Workflow{ID: asked.Workflow, Receipts: decided})
			return nil
		}, err
	}})
}

// decision returns the receipt of this node's decision on a peer's
// transaction, if there is one. It is signed once, and then kept.
func (s *Service) decision(ctx context.Context, workflow, peerDID string) ([]aps.Signed[aps.Receipt], error) {
	var peerID string
	var stored kept
	var decided bool
	claims, err := state.Read(ctx, s.Trust.DB, func(tx *state.Tx) (claims aps.Receipt, _ error) {
		peerID = peers.IDOf(tx, peerDID)
		claims, decided = transactions.Receipt(tx, Transaction(tx, workflow, peerID))
		stored, _ = receipts.Get(tx, key(workflow, peerID, state.Hash(claims.ID)))
		return claims, nil
	})
	if err != nil || !decided {
		return nil, err
	}
	if stored.Receipt.IsZero() {
		self := s.Trust.Self.Get()
		claims.Agent = self.DID
		if stored.Receipt, err = aps.Sign(claims, self.Signing); err == nil {
			err = s.keep(ctx, peerID, stored.Receipt)
		}
	}
	return []aps.Signed[aps.Receipt]{stored.Receipt}, err
}

func (s *Service) keep(ctx context.Context, peerID string, receipt aps.Signed[aps.Receipt]) error {
	return s.Trust.DB.Update(ctx, func(tx *state.Tx) error {
		Keep(tx, peerID, receipt, nil)
		return nil
	})
}

// Collect returns what this node has of a workflow. id may also be a
// transaction's, whose receipt is signed here or fetched from the peer that decided.
func (s *Service) Collect(ctx context.Context, id string) (aps.Workflow, error) {
	w := aps.Workflow{ID: id}
	var transaction api.Transaction
	read := func(tx *state.Tx) error {
		full, err := threads.Transaction.FullID(tx, strings.TrimPrefix(id, threads.WorkflowPrefix))
		if err != nil {
			return err
		}
		if t, err := transactions.Lookup(tx, full); err == nil {
			transaction, w.ID = t, t.Workflow
		}
		r := state.Prefix(key(w.ID))
		if transaction.ID != "" { // Two peers may have chosen the same thread id.
			r = state.Prefix(key(w.ID, peers.IDOf(tx, transaction.Peer)))
		}
		var all aps.Workflow
		for _, k := range state.Scan(tx, receipts, r) {
			all.Receipts, all.Tokens = append(all.Receipts, k.Receipt), append(all.Tokens, k.Chain...)
		}
		w.Add(all.Receipts, all.Tokens)
		w.AddRevocations(revocationsOf(tx, w.Tokens))
		return nil
	}
	err := s.Trust.DB.View(ctx, read)
	if err != nil || len(w.Receipts) > 0 || transaction.Peer == "" || transaction.State.Undecided() {
		return w, err
	}
	if transaction.Role == api.Authorizer {
		w.Receipts, err = s.decision(ctx, w.ID, transaction.Peer)
	} else {
		w.Receipts, err = s.fetch(ctx, w.ID, transaction.Peer)
	}
	return w, err
}

func (s *Service) fetch(ctx context.Context, workflow, peerDID string) ([]aps.Signed[aps.Receipt], error) {
	answer, err := s.Messaging.Ask(ctx, peerDID, aps.TypeReceiptRequest, request{workflow})
	if err != nil {
		return nil, err
	}
	var theirs aps.Workflow
	if err := strictjson.Decode(answer, &theirs); err != nil || len(theirs.Receipts) != 1 {
		return nil, fault.Unreachable("the peer gave no receipt of its decision")
	}
	receipt := theirs.Receipts[0]
	peer, err := state.Read(ctx, s.Trust.DB, func(tx *state.Tx) (peers.Peer, error) {
		peer, _ := peers.Find(tx, peerDID)
		return peer, nil
	})
	if err != nil {
		return nil, err
	}
	if receipt.Claims.Workflow != workflow || !peer.Is(receipt.Claims.Agent) || trust.Verify(ctx, s.Trust.Resolver, receipt) != nil {
		return nil, fault.Unreachable("the peer's receipt is not its own, or not of this transaction")
	}
	return theirs.Receipts, s.keep(ctx, peer.ID, receipt)
}

// Export is [Service.Collect] for a workflow that must have a receipt.
func (s *Service) Export(ctx context.Context, id string) (aps.Workflow, error) {
	w, err := s.Collect(ctx, id)
	if err == nil && len(w.Receipts) == 0 {
		err = fault.New(http.StatusNotFound, "not_found", "there is no receipt of %.200q; give the workflow of an invocation, or a decided transaction", id)
	}
	return w, err
}
