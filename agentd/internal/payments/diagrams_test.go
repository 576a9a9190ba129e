package payments_test

import (
	"slices"
	"testing"

	"github.com/peeragent/agentd/internal/testsupport/world"
	"github.com/peeragent/agentd/protocols/tap"
)

// A role is a participant of a diagram that sends or receives TAP messages.
type role string

const (
	originator        role = "originator"
	originatorWallet  role = "originator's WalletAPI"
	beneficiary       role = "beneficiary"
	beneficiaryWallet role = "beneficiary's WalletAPI"
	psp               role = "PSP"
	customerWallet    role = "customer's wallet"
	liquidity         role = "liquidity provider"
)

// party returns whom a role acts for.
func (r role) party() string {
	if r == beneficiary || r == beneficiaryWallet || r == psp {
		return bob
	}
	return alice
}

// A step is one arrow of a diagram, and the node's state after it.
type step struct {
	from, to role
	kind     tap.Kind
	says     says
	state    tap.State
	refund   tap.RefundState
	// scanned marks a request that is shown as an invitation, and not sent.
	scanned bool
	// joins is the agent that an AddAgents lists.
	joins role
	// stateAs is the state in the roles in which it is another.
	stateAs map[role]tap.State
	// prompts is what the node sends by itself in a role, as "Kind to role".
	prompts map[role]string
}

// says holds the members of a body that a diagram names, or that TAIP-4 requires.
type says struct {
	Address      tap.Address      `json:"settlementAddress,omitempty"`
	Asset        tap.Asset        `json:"settlementAsset,omitempty"`
	SettlementID tap.SettlementID `json:"settlementId,omitempty"`
	Currency     tap.Currency     `json:"currency,omitempty"`
	By           string           `json:"by,omitempty"`
	Reason       string           `json:"reason,omitempty"`
	URL          string           `json:"authorizationUrl,omitempty"`
}

func arrow(from, to role, kind tap.Kind, body says, state tap.State) step {
	return step{from: from, to: to, kind: kind, says: body, state: state}
}

func refundArrow(from, to role, kind tap.Kind, body says, refund tap.RefundState) step {
	return step{from: from, to: to, kind: kind, says: body, state: tap.Reverted, refund: refund}
}

// listing is a step that the diagrams take for granted: TAIP-5 has an agent listed before it speaks.
func listing(from, to, agent role) step {
	return step{from: from, to: to, kind: tap.KindAddAgents, joins: agent, state: tap.Pending}
}

func (s step) leaves(r role, state tap.State) step {
	s.stateAs = map[role]tap.State{r: state}
	return s
}

func (s step) prompting(r role, sent string) step {
	s.prompts = map[role]string{r: sent}
	return s
}

type diagram struct {
	name  string
	steps []step
	// unplayable is a role that the node cannot take.
	unplayable role
}

// diagrams returns the sequence diagrams of TAIP-4 and TAIP-14, but for the first of TAIP-4, which has no TAP message.
func diagrams() []diagram {
	var (
		address = says{Address: listedAddress}
		paid    = says{Address: listedAddress, SettlementID: world.Settlement}
		back    = says{Address: secondAddress, Reason: "a mistake"}

		transfer    = arrow(originator, beneficiary, tap.KindTransfer, says{}, tap.Pending)
		authorize   = arrow(beneficiary, originator, tap.KindAuthorize, says{}, tap.Authorized)
		authorizeAt = arrow(beneficiary, originator, tap.KindAuthorize, address, tap.Authorized)
		settle      = arrow(originator, beneficiary, tap.KindSettle, paid, tap.Settled)
		// TAIP-4 draws the originator's Cancel and Reject as arrows to itself. Its text has the others told.
		cancel = arrow(originator, beneficiary, tap.KindCancel, says{By: "originator", Reason: "too slow"}, tap.Cancelled)
		reject = arrow(originator, beneficiary, tap.KindReject, says{Reason: "too risky"}, tap.Rejected)

		scan = step{from: psp, to: customerWallet, kind: tap.KindPayment, scanned: true, state: tap.Pending}.
			prompting(customerWallet, "AddAgents to PSP")
		// A PSP can write to a wallet only once that has made itself known.
		claim         = listing(customerWallet, psp, customerWallet)
		pspAuthorizes = arrow(psp, customerWallet, tap.KindAuthorize, address, tap.Pending)
		walletSettles = arrow(customerWallet, psp, tap.KindSettle, paid, tap.Settled)
	)
	return []diagram{
		{name: "TAIP-4 address in the Transfer", steps: []step{
			arrow(originator, beneficiary, tap.KindTransfer, address, tap.Pending), authorize,
		}},
		{name: "TAIP-4 address in the Authorize", steps: []step{transfer, authorizeAt}},
		{name: "TAIP-4 address from a WalletAPI", steps: []step{
			transfer,
			listing(beneficiary, originator, beneficiaryWallet),
			authorize.leaves(beneficiaryWallet, tap.Pending),
			arrow(beneficiaryWallet, originator, tap.KindAuthorize, address, tap.Authorized),
		}},
		{name: "TAIP-4 Settle", steps: []step{transfer, authorize, settle}},
		{name: "TAIP-4 Settle by a WalletAPI", steps: []step{
			transfer,
			listing(originator, beneficiary, originatorWallet),
			authorize.prompting(originator, "Authorize to originator's WalletAPI").
				leaves(originatorWallet, tap.Pending),
			arrow(originator, beneficiary, tap.KindSettle, address, tap.Settled),
			arrow(originatorWallet, beneficiary, tap.KindSettle, paid, tap.Settled).
				prompting(beneficiary, "Settle to originator"),
		}},
		{name: "TAIP-4 Reject", steps: []step{
			transfer, arrow(beneficiary, originator, tap.KindReject, says{Reason: "no such customer"}, tap.Rejected),
		}},
		{name: "TAIP-4 Reject after an Authorize", steps: []step{transfer, authorizeAt, reject}},
		{name: "TAIP-4 Cancel", steps: []step{transfer, cancel}},
		{name: "TAIP-4 Cancel after an Authorize", steps: []step{transfer, authorizeAt, cancel}},
		{name: "TAIP-4 Revert by the originator", steps: []step{
			transfer, authorize, settle,
			refundArrow(originator, beneficiary, tap.KindRevert, back, tap.RefundRequested),
			refundArrow(beneficiary, originator, tap.KindSettle, says{Address: secondAddress}, tap.RefundSettled),
		}},
		{name: "TAIP-4 Revert by the beneficiary", steps: []step{
			transfer, authorize, settle,
			refundArrow(beneficiary, originator, tap.KindRevert, back, tap.RefundRequested),
			refundArrow(originator, beneficiary, tap.KindAuthorize, says{Address: bankAddress}, tap.RefundAuthorized),
			refundArrow(beneficiary, originator, tap.KindSettle, says{Address: bankAddress}, tap.RefundSettled),
		}},
		{name: "TAIP-14 Figure 2", steps: []step{
			arrow(psp, customerWallet, tap.KindPayment, says{Currency: "USD"}, tap.Pending),
			arrow(customerWallet, psp, tap.KindAuthorize, says{Asset: world.Asset}, tap.Authorized),
			arrow(psp, customerWallet, tap.KindAuthorize, address, tap.Authorized),
			walletSettles,
		}},
		// Figure 3 is played without its presentations.
		{name: "TAIP-14 Figure 3", steps: []step{scan, claim, pspAuthorizes, walletSettles}},
		{name: "TAIP-14 Figure 3 with no Authorize", steps: []step{scan, walletSettles}},
		{name: "TAIP-14 Figure 4", steps: []step{
			scan, arrow(customerWallet, psp, tap.KindCancel, says{By: "customer", Reason: "declined"}, tap.Cancelled),
		}},
		{name: "TAIP-14 Figure 5", steps: []step{
			scan, claim,
			arrow(psp, customerWallet, tap.KindAuthorizationRequired, says{URL: "https://shop.example/confirm"}, tap.Pending),
			pspAuthorizes, walletSettles,
		}},
		// The node handles no RFQ or Quote. So this is the Payment's thread alone, without the two Authorizes and the
		// Settle in the RFQ's, and the node cannot be the provider, which learns of the Payment by the RFQ.
		{name: "TAIP-14 composability", unplayable: liquidity, steps: []step{
			arrow(psp, customerWallet, tap.KindPayment, says{}, tap.Pending),
			listing(customerWallet, psp, liquidity),
			arrow(customerWallet, psp, tap.KindAuthorize, says{}, tap.Authorized),
			arrow(psp, liquidity, tap.KindAuthorize, address, tap.Authorized),
			arrow(liquidity, psp, tap.KindSettle, paid, tap.Settled).
				leaves(customerWallet, tap.Authorized).prompting(psp, "Settle to customer's wallet"),
		}},
	}
}

func (d diagram) roles() (all []role) {
	for _, s := range d.steps {
		all = append(all, s.from, s.to)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

func TestEveryDiagramInEveryRole(t *testing.T) {
	stage := newStage(t)
	for _, d := range diagrams() {
		for _, own := range d.roles() {
			if own != d.unplayable {
				t.Run(d.name+"/"+string(own), func(t *testing.T) { stage.play(t, d, own) })
			}
		}
	}
}
