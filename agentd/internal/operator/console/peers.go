package console

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/access"
	"github.com/peeragent/agentd/agentd/internal/base/fault"
	"github.com/peeragent/agentd/agentd/internal/base/state"
	"github.com/peeragent/agentd/agentd/internal/exchange/peers"
	"github.com/peeragent/agentd/protocols/aps"
)

// A mention is a partner, wherever a page names one.
type mention struct {
	DID string
	api.PeerBrief
}

// Name is for where there is room for nothing else, so it is never a claim.
func (m mention) Name() string { return cmp.Or(m.Label, brief(m.DID)) }

func (c *Console) listPartners(r *http.Request) (api.Page[api.Peer], error) {
	found, err := c.Peers.List(r.Context(), api.Paging{Cursor: r.URL.Query().Get("cursor"), Limit: 2 * pageSize})
	slices.SortStableFunc(found.Items, func(a, b api.Peer) int { return byName(a.Label, b.Label) })
	return found, err
}

func (c *Console) partner(r *http.Request) (api.Peer, error) {
	return c.Peers.Get(r.Context(), r.PathValue("id"))
}

func (c *Console) partnerActions() []action {
	const page = "peers/{id}"
	act := func(verb, done string, build func(api.Peer) *form) action {
		return on(page+"/"+verb, access.Admin, page, done, c.partner, build)
	}
	return []action{
		on("peers", access.Admin, "peers", "The partner is saved.", pathID, c.addPartner),
		act("name", "The name is saved.", c.namePartner),
		act("trust", "Your trust is recorded.", c.trustPartner),
		act("untrust", "Your trust is withdrawn.", c.withdrawTrust),
		act("share-identity", "The sharing of identity data is changed.", c.shareIdentity),
		act("block", "The partner is blocked.", c.block),
		act("unblock", "The block is lifted.", c.unblock),
		act("reconcile", "Reconciling has begun.", c.reconcile),
	}
}

func labelInput(into *string) *input {
	return text("label", "Your name for it", into).required().blamedFor("name")
}

func (c *Console) addPartner(string) *form {
	var id, label string
	return &form{
		Fold: "Add a partner", Button: "Add the partner", Tone: primary, Note: "Adding a partner does not trust it.",
		Inputs: []*input{text("did", "Its DID", &id).upTo(8192).required().blamedFor("DID"), labelInput(&label)},
		existing: func(tx *state.Tx) string {
			if known, err := peers.Resolve(tx, id); err == nil {
				return at("peers", known.DID).next
			}
			return ""
		},
		do: func(ctx context.Context) (outcome, error) {
			added, err := c.Peers.Set(ctx, id, api.PeerSettings{Label: &label})
			return at("peers", added.DID), err
		},
	}
}

func (c *Console) namePartner(p api.Peer) *form {
	label := p.Label
	f := &form{Button: "Save the name", Inputs: []*input{labelInput(&label)}}
	if p.Label != "" {
		f.Fold = "Rename"
	}
	f.do = func(ctx context.Context) (outcome, error) {
		return back(c.Peers.Set(ctx, p.DID, api.PeerSettings{Label: &label}))
	}
	return f
}

func (c *Console) trustPartner(p api.Peer) *form {
	in := api.PeerTrust{For: aps.Transact}
	return &form{
		Fold: "Trust", Button: "Trust this partner", Tone: primary, absent: p.Plain,
		Note: "First confirm its DID with the partner, by a channel that you already trust. A name proves nothing.",
		Inputs: []*input{choice("for", "Trust it to", &in.For,
			option{"read", "Read"}, option{"invoke", "Call capabilities"}, option{"delegate", "Delegate"},
			option{"transact", "Transact"}, option{"admin", "Administer"},
		).required().hint("Each includes those before it.")},
		do: func(ctx context.Context) (outcome, error) { return back(c.Peers.Trust(ctx, p.DID, in)) },
	}
}

func (c *Console) withdrawTrust(p api.Peer) *form {
	return &form{
		Fold: "Withdraw trust", Button: "Withdraw trust", Tone: danger, stops: true, absent: p.Trust == nil || len(p.Trust.Signals) == 0,
		Note: "This takes back your own record. What other issuers attest still counts.",
		do:   func(ctx context.Context) (outcome, error) { return outcome{}, c.revokeOwnRecord(ctx, p) },
	}
}

// revokeOwnRecord revokes the attestation that trusting a partner made.
func (c *Console) revokeOwnRecord(ctx context.Context, p api.Peer) error {
	for paging := (api.Paging{Limit: 1000}); ; {
		found, err := c.Peers.Attestations(ctx, paging)
		if err != nil {
			return err
		}
		for _, a := range found.Items {
			about := a.Subject == p.DID || slices.Contains(p.PriorDIDs, a.Subject)
			if about && a.Local && !a.Revoked {
				_, err := c.Peers.RevokeAttestation(ctx, a.Hash)
				return err
			}
		}
		if found.Next == "" {
			return fault.Conflict("this node has no record of its own that trusts this partner")
		}
		paging.Cursor = found.Next
	}
}

func (c *Console) shareIdentity(p api.Peer) *form {
	shares := p.ShareIdentity
	return &form{
		Fold: "Identity data", Button: "Save",
		Inputs: []*input{check("share", "Give it the identity data that it asks for, without asking a person", &shares)},
		do: func(ctx context.Context) (outcome, error) {
			return back(c.Peers.Set(ctx, p.DID, api.PeerSettings{ShareIdentity: &shares}))
		},
	}
}

func (c *Console) block(p api.Peer) *form {
	var in api.PeerBlock
	return &form{
		Fold: "Block", Button: "Block this partner", Tone: danger, stops: true, absent: p.Block != nil,
		Inputs: []*input{
			text("reason", "Reason", &in.Reason).upTo(1000),
			parsed("for", "For how long", &in.For).hint("Like 12h or 90d. The default is 30d."),
		},
		do: func(ctx context.Context) (outcome, error) { return back(c.Peers.BlockPeer(ctx, p.DID, in)) },
	}
}

func (c *Console) unblock(p api.Peer) *form {
	return &form{
		Button: "Lift the block", absent: p.Block == nil,
		do: func(ctx context.Context) (outcome, error) { return back(c.Peers.Unblock(ctx, p.DID)) },
	}
}

func (c *Console) reconcile(p api.Peer) *form {
	return &form{
		Fold: "Reconcile", Button: "Reconcile", absent: p.Plain,
		Note: "Asks the partner for the messages that this node lacks, as after a restore.",
		do: func(ctx context.Context) (outcome, error) {
			return back(c.Reconcile.Reconcile(ctx, p.DID, api.ReconciliationRequest{}))
		},
	}
}
