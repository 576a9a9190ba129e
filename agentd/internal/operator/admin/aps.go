package admin

import (
	"context"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/operator/keys"
	"github.com/peeragent/agentd/agentd/internal/work/capabilities"
	"github.com/peeragent/agentd/agentd/internal/work/directory"
	"github.com/peeragent/agentd/agentd/internal/work/disputes"
)

// Registry adds the routes of the trust registry, discovery and the node's key.
func (a *API) Registry(s *directory.Service, k keys.Service) {
	List(a, Route{"GET /issuers", access.Read, "List trusted issuers"}, s.Issuers)
	Create(a, Route{"PUT /issuers", access.Admin, "Trust an issuer"}, s.TrustIssuer)
	On(a, Route{"DELETE /issuers/{id}", access.Admin, "Remove an issuer"}, s.RemoveIssuer)
	List(a, Route{"GET /attestations", access.Read, "List attestations"}, s.Attestations)
	Create(a, Route{"POST /attestations", access.Admin, "Issue an attestation"}, s.Issue)
	Create(a, Route{"POST /attestations/import", access.Admin, "Import an attestation or revocation list"}, s.Import)
	On(a, Route{"POST /attestations/{id}/revoke", access.Admin, "Revoke an attestation"}, s.RevokeAttestation)
	Show(a, Route{"GET /revocations", access.Read, "Show the revocation list"}, s.List)
	Show(a, Route{"GET /passport", access.Read, "Show the passport"}, s.Passport)
	List(a, Route{"GET /abuse-reports", access.Read, "List abuse reports"}, s.Reports)
	Create(a, Route{"POST /abuse-reports", access.Admin, "Report abuse"}, s.Report)
	List(a, Route{"GET /discovery", access.Read, "Search the directories of peers"}, s.Discover)
	Show(a, Route{"POST /key/rotate", access.Admin, "Rotate the key"}, k.Rotate)
	Show(a, Route{"POST /key/compromise", access.Admin, "Give up a compromised key"}, k.Compromise)
}

// Capabilities adds the routes of services, tokens and invocations.
func (a *API) Capabilities(s *capabilities.Service) {
	List(a, Route{"GET /services", access.Read, "List served capabilities"}, s.Services)
	Create(a, Route{"PUT /services", access.Admin, "Serve a capability"}, s.Serve)
	On(a, Route{"DELETE /services/{id}", access.Admin, "Withdraw a capability"}, s.Withdraw)
	List(a, Route{"GET /tokens", access.Read, "List capability tokens"}, s.Tokens)
	Create(a, Route{"POST /tokens", access.Admin, "Grant or redelegate a capability"}, s.Grant)
	On(a, Route{"POST /tokens/{id}/revoke", access.Admin, "Revoke a capability token"}, s.RevokeToken)
	Create(a, Route{"POST /invocations", access.Invoke, "Invoke a capability"}, s.Invoke)
	Handle(a, Route{"GET /invocations/{id}", access.Invoke, "Show an invocation"}, func(ctx context.Context, in *awaited) (api.Invocation, error) {
		return s.Invocation(ctx, in.ID, in.patience())
	})
}

// Disputes adds the routes of workflows and disputes.
func (a *API) Disputes(s *disputes.Service) {
	On(a, Route{"GET /workflows/{id}", access.Read, "Export a workflow"}, s.Workflows.Export)
	List(a, Route{"GET /disputes", access.Read, "List disputes"}, s.List)
	Create(a, Route{"POST /disputes", access.Decide, "Open a dispute"}, s.Open)
	On(a, Route{"GET /disputes/{id}", access.Read, "Show a dispute"}, s.Get)
	On(a, Route{"GET /disputes/{id}/case", access.Read, "Export a dispute"}, disputeCase(s))
	Act(a, Route{"POST /disputes/{id}/propose", access.Decide, "Propose terms"}, s.Propose)
	On(a, Route{"POST /disputes/{id}/accept", access.Decide, "Accept terms"}, s.Accept)
	Act(a, Route{"POST /disputes/{id}/decide", access.Decide, "Decide a dispute"}, s.Decide)
}
