package trust

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/events"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/outbox"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/protocols/aps"
)

// reportPenalty is what each reporter takes off a reputation, however often it reports.
const reportPenalty = 0.05

const reports state.Temporary[api.AbuseReport] = "abuse_reports" // subject id|reporter id

// Report signs a report on a peer and queues it for every trusted issuer.
func (r *Registry) Report(ctx context.Context, in api.AbuseReport) (api.AbuseReport, error) {
	self := r.Self.Get()
	signed, err := aps.Sign(aps.AbuseReport{
		Type: aps.DocumentType(aps.TypeAbuseReport), Reporter: self.DID, Subject: in.Subject, Kind: in.Type, Timestamp: r.DB.Now(),
		Evidence: aps.Evidence{Receipts: in.Receipts, Envelopes: in.Envelopes, Description: in.Description},
	}, self.Signing)
	if err != nil {
		return in, fault.Invalid("%v", err)
	}
	return state.Write(ctx, r.DB, func(tx *state.Tx) (api.AbuseReport, error) {
		report, ok := r.TakeReport(tx, selfID, signed)
		if !ok {
			return in, fault.NotFound("peer", in.Subject, "peer list")
		}
		for _, id := range issuers.Keys(tx, state.All(), -1) {
			outbox.Open(tx, id, aps.Read, outbox.New(tx, aps.TypeAbuseReport, signed))
			report.SentTo = append(report.SentTo, peers.DIDOf(tx, id))
		}
		return report, nil
	})
}

// TakeReport records a verified report, if its subject is a known peer.
func (r *Registry) TakeReport(tx *state.Tx, reporterID string, signed aps.Signed[aps.AbuseReport]) (api.AbuseReport, bool) {
	c := signed.Claims
	subject, ok := peers.Find(tx, c.Subject)
	if !ok || subject.Stranger != "" {
		return api.AbuseReport{}, false
	}
	report := api.AbuseReport{
		Subject: c.Subject, Type: c.Kind, Description: c.Evidence.Description, Receipts: c.Evidence.Receipts,
		Envelopes: c.Evidence.Envelopes, Reporter: c.Reporter, Document: signed.JSON(),
	}
	reports.Put(tx, state.Key(subject.ID, reporterID), report, tx.Now.AddDate(1, 0, 0))
	events.Append(tx, "abuse.reported", subject.DID, events.Data{"reporter": c.Reporter, "type": c.Kind})
	r.Penalize(tx, subject.ID, "report by "+reporterID, reportPenalty, c.Reporter+" reported "+c.Kind)
	return report, true
}

// Reports returns a page of abuse reports, by subject.
func (r *Registry) Reports(ctx context.Context, paging api.Paging) (api.Page[api.AbuseReport], error) {
	return state.Read(ctx, r.DB, func(tx *state.Tx) (api.Page[api.AbuseReport], error) {
		return state.ListTemporary(tx, reports, state.All(), paging, state.AsIs)
	})
}
