package transactions

import (
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/payments/threads"
	"github.com/peeragent/agentd/protocols/tap"
)

// reject declines a transaction from this side. Whoever does so has the right to decide.
func (s *Service) reject(tx *state.Tx, r *record, code tap.Code, reason string) {
	r.Common().Reject(code, reason)
	r.end(tx, &tap.Reply{Kind: tap.KindReject, Code: code, Reason: reason}, true)
}

// cancel withdraws a transaction from this side. release is whether whoever does so
// has the right to decide, without which a reservation stays.
func (s *Service) cancel(tx *state.Tx, r *record, reason string, release bool) {
	_, by := r.party()
	r.Common().Cancel(reason)
	r.end(tx, &tap.Reply{Kind: tap.KindCancel, By: by, Reason: reason}, release)
}

func (r *record) end(tx *state.Tx, reply *tap.Reply, release bool) {
	r.free(release)
	r.answer(tx, reply, threads.Memo{Released: r.Reservation.Released && r.Inner.Facts.Authorized})
}

// free gives the reservation back when the authorizing side ends a transaction by right.
// Ending what looks pending frees nothing, should a forgotten authorization come back.
func (r *record) free(byRight bool) {
	byRight = byRight && r.Inner.Facts.Authorized
	if r.Role == api.Authorizer {
		r.Reservation.Released = r.Reservation.Released || byRight
		r.Kept = r.Kept || !byRight
	}
}

// accept is [record.free] for what a settlement left unspent.
func (r *record) accept(byRight bool) {
	if r.Role == api.Authorizer {
		r.Reservation.SettlementAccepted = r.Reservation.SettlementAccepted || byRight
		r.Kept = r.Kept || !byRight
	}
}
