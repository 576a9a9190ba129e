package transactions

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/internal/reference"
)

// idempotency is kept as long as the transactions are, so that no retry is
// ever too late to be recognized.
const idempotency state.Table[attempt] = "idempotency" // hash of its owner, if it has one|hash of the plain key

type attempt struct {
	Transaction string `json:"transaction"`
	Request     string `json:"request"` // its hash
	// Spender is the id of the caller that made it, or operator. It is empty in format 1.
	Spender string `json:"spender,omitempty"`
	// To is the DID that a recovered transaction was sent to. A restored node may never have heard of it.
	To string `json:"to,omitempty"`
}

// operator stands for the callers that have no id as spenders.
const operator = "operator"

// sendOnce queues a transaction, or returns the one that was sent under its idempotency key.
func (s *Service) sendOnce(ctx context.Context, tx *state.Tx, peerID string, request api.TransactionRequest,
) (_ *record, isNew bool, _ error) {
	peer, _ := peers.Peek(tx, peerID)
	if err := threads.MayAttach(ctx, peer, request.TransactionTerms); err != nil {
		return nil, false, err
	}
	if request.IdempotencyKey == "" {
		sent, err := s.send(tx, request, threads.Private{})
		return sent, true, err
	}
	plain := cmp.Or(reference.Plain(request.IdempotencyKey), request.IdempotencyKey)
	for _, spelling := range slices.Compact([]string{request.IdempotencyKey, plain}) { // Format 1 stored it as given.
		request.IdempotencyKey = spelling
		if earlier, repeated := earlierAttempt(tx, request); repeated {
			sent, err := earlier.repeat(tx, request)
			return sent, false, err
		}
	}
	if hold, held := threads.Holds.Get(tx, peer.ID); held && !hold.Stuck {
		return nil, false, errUnreconciled
	}
	key, this := state.Hash(request.IdempotencyKey), fingerprint(tx, request)
	if tx.Spender.OwnKeys {
		key = ownKey(tx, request.IdempotencyKey)
	}
	sent, err := s.send(tx, request, threads.Private{Key: key, Terms: this, Reference: request.IdempotencyKey})
	if err != nil {
		return nil, false, err
	}
	idempotency.Put(tx, key, attempt{Transaction: sent.ID, Request: this, Spender: cmp.Or(tx.Spender.ID, operator)})
	return sent, true, nil
}

func ownKey(tx *state.Tx, key string) string {
	return state.Key(state.Hash(tx.Spender.ID), state.Hash(key))
}

// earlierAttempt finds what the spender sent under a request's key. It looks among both its
// own keys and the shared ones, since a change of budget moves a caller between those.
func earlierAttempt(tx *state.Tx, request api.TransactionRequest) (attempt, bool) {
	if tx.Spender.ID != "" {
		if own, ok := idempotency.Get(tx, ownKey(tx, request.IdempotencyKey)); ok {
			return own, true
		}
	}
	shared, ok := idempotency.Get(tx, state.Hash(request.IdempotencyKey))
	if !ok || !tx.Spender.OwnKeys {
		return shared, ok
	}
	if shared.Spender != "" {
		return shared, shared.Spender == tx.Spender.ID
	}
	// Format 1 shared every key, so anyone's retry of the same request must still find it.
	r, _ := table.Get(tx, shared.Transaction)
	_, differs := shared.repeat(tx, request)
	return shared, differs == nil || r.sentBy(tx)
}

// repeat returns the attempt's transaction, if request asks for the same.
func (a attempt) repeat(tx *state.Tx, request api.TransactionRequest) (*record, error) {
	r, stored := table.Get(tx, a.Transaction)
	if !stored {
		return nil, a.unrecovered(request.IdempotencyKey)
	}
	respelled := request
	if request.Amount.Decimal().Equal(r.Amount.Decimal()) { // A spreadsheet saves 12.50 as 12.5.
		respelled.Amount = r.Amount
	}
	if peerID := r.Inner.PeerID; !a.repeatedBy(tx, request, peerID) && !a.repeatedBy(tx, respelled, peerID) {
		return nil, fault.New(http.StatusUnprocessableEntity, "idempotency_key_reused",
			"the idempotency key was used for a different transaction, %s; give each payment its own key", a.Transaction)
	}
	return &r, nil
}
