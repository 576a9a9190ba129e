// Package sample gives nodes a past to look at: partners, customers and hundreds of
// transactions, all made by real nodes exchanging real messages.
package sample

import (
	"context"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/shopspring/decimal"
	"golang.org/x/sync/errgroup"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/aps"
	"github.com/peeragent/agentd/protocols/tap"
)

// Days is how long the past is. A network that starts that long ago ends at the present.
const Days = 13

const (
	day      = 24 * time.Hour
	patience = 25 * time.Second
)

// NewNetwork returns a network whose clock is [Days] behind.
func NewNetwork(tb agentdtest.TB) *agentdtest.Network {
	network := agentdtest.NewNetwork(tb)
	network.Advance(-Days * day)
	return network
}

// A Partner is a node that pays from a customer's account at the bank.
type Partner struct {
	*agentdtest.Node
	Connection string

	part
}

// A Past is what [Fill] made.
type Past struct {
	Bank     *agentdtest.Node
	Partners []Partner

	ctx     context.Context //nolint:containedctx // A past is made in one call.
	tb      agentdtest.TB
	network *agentdtest.Network
	random  *rand.Rand
}

// Fill starts further partners for a bank, of which payer is the first, and plays [Days] days
// of business. It leaves some of each thing that needs a person. A failure goes to tb.
func Fill(ctx context.Context, tb agentdtest.TB, network *agentdtest.Network, payer, bank *agentdtest.Node) *Past {
	p := &Past{Bank: bank, ctx: ctx, tb: tb, network: network}
	p.random = rand.New(rand.NewPCG(1, 2)) //nolint:gosec // It only varies the amounts.
	p.openBank()
	for i, part := range parts {
		node := payer
		if i > 0 {
			node = network.Node(part.name)
		}
		p.Partners = append(p.Partners, p.connect(node, part))
	}
	for range Days {
		p.trade()
		network.Advance(day)
	}
	p.trade()
	p.leaveWork()
	return p
}

// check takes the result of a call, and stops at an error.
func (p *Past) check(_ any, err error) {
	if err != nil {
		p.tb.Fatalf("sample: %v", err)
	}
}

func whole(n int) tap.Amount { return tap.Amount(strconv.Itoa(n)) }

func (p *Past) setRates(node *agentdtest.Node) {
	p.check(node.SetRate(p.ctx, api.Rate{Asset: string(usdc), Currency: "USD", Price: "1"}))
	p.check(node.SetRate(p.ctx, api.Rate{Asset: string(ether), Currency: "USD", Price: whole(etherPrice)}))
}

func (p *Past) openBank() {
	p.setRates(p.Bank)
	for i, customer := range []party{casaVerde, kiln, harbour, midori, baltic} {
		identity := fmt.Appendf(nil, `{"legalPerson": {"name": {"nameIdentifier": [
			{"legalPersonName": %q, "legalPersonNameIdentifierType": "LEGL"}]}}}`, customer.name)
		p.check(p.Bank.SetCustomer(p.ctx, customer.id, api.CustomerChange{
			Name: &customer.name, Identity: identity, Addresses: []tap.Address{address(i + 1)}, AcceptDeposits: new(true),
			Limits: tap.Limits{PerMonth: "250000000", Currency: "USD"},
		}))
	}
}

func address(n int) tap.Address {
	return tap.Address(fmt.Sprintf("eip155:1:0x%.20x", sha256.Sum256([]byte(strconv.Itoa(n)))))
}

// terms returns the connection that a partner asks for.
func (part part) terms() api.ConnectionTerms {
	limits := tap.Limits{PerTransaction: whole(part.most), PerDay: whole(4 * part.most), PerMonth: whole(60 * part.most), Currency: "USD"}
	return api.ConnectionTerms{
		For: part.customer.id, ForName: part.customer.name,
		Constraints: tap.Constraints{Purposes: []tap.Purpose{part.purpose}, Limits: limits},
	}
}

// ask has a node invite the bank to a connection, and returns its id.
func (p *Past) ask(node *agentdtest.Node, terms api.ConnectionTerms) string {
	invitation, err := node.CreateInvitation(p.ctx, api.InvitationRequest{Connection: &terms})
	p.check(invitation, err)
	p.check(p.Bank.AcceptInvitation(p.ctx, api.Acceptance{Invitation: invitation.URL}))
	return invitation.Connection
}

func (p *Past) connect(node *agentdtest.Node, part part) Partner {
	p.network.Trust(node, p.Bank, aps.Transact)
	p.check(p.Bank.SetPeer(p.ctx, node.DID, api.PeerSettings{Label: &part.name}))
	p.check(node.SetPeer(p.ctx, p.Bank.DID, api.PeerSettings{Label: &p.Bank.Config.Name}))
	p.setRates(node)
	id := p.ask(node, part.terms())
	p.check(p.Bank.ApproveConnection(p.ctx, id, api.ConnectionApproval{}))
	p.check(node.AwaitConnection(p.ctx, id))
	return Partner{Node: node, Connection: id, part: part}
}

// transfer returns one of a partner's transfers, worth a share of its limit.
func (p *Past) transfer(partner Partner, share float64) api.TransactionRequest {
	amount := decimal.NewFromFloat(share * float64(partner.most)).Round(2)
	if partner.asset == ether {
		amount = amount.DivRound(decimal.NewFromInt(etherPrice), 4)
	}
	supplier := suppliers[p.random.IntN(len(suppliers))]
	return api.TransactionRequest{Connection: partner.Connection, TransactionTerms: api.TransactionTerms{
		Asset: partner.asset, Amount: tap.Amount(amount.String()), Purpose: partner.purpose,
		Beneficiary: supplier.id, BeneficiaryName: supplier.name, Address: address(100 + p.random.IntN(len(suppliers))),
		Memo: fmt.Sprintf(memos[p.random.IntN(len(memos))], 10_000+p.random.IntN(90_000)),
	}}
}

func settlement(id string) api.Settlement {
	return api.Settlement{SettlementID: tap.SettlementID(fmt.Sprintf("eip155:1:tx/0x%x", sha256.Sum256([]byte(id))))}
}

// trade plays one day. Some transfers are over their limit, and most of the others are paid.
func (p *Past) trade() {
	var group errgroup.Group
	for i, partner := range p.Partners {
		count := 1 + p.random.IntN(3)
		if i == 0 {
			count += 5
		}
		for range count {
			request, pays := p.transfer(partner, 0.02+1.1*p.random.Float64()*p.random.Float64()), p.random.IntN(8) > 0
			if p.random.IntN(12) == 0 {
				request.Purpose = "GIFT"
			}
			group.Go(func() error {
				sent, err := partner.SendTransaction(p.ctx, request, patience)
				if err == nil && sent.State == tap.Authorized && pays {
					_, err = partner.SettleTransaction(p.ctx, sent.ID, settlement(sent.ID))
				}
				return err
			})
		}
	}
	p.check(nil, group.Wait())
	p.deliver()
}

// deliver waits until no node has a message queued, so that the clock jumps past none.
func (p *Past) deliver() {
	nodes := []*agentdtest.Node{p.Bank}
	for _, partner := range p.Partners {
		nodes = append(nodes, partner.Node)
	}
	for _, node := range slices.Concat(nodes, nodes) { // A delivery can cause a reply.
		for {
			queued, err := node.Outbox(p.ctx, api.Paging{Limit: 1})
			p.check(queued, err)
			if len(queued.Items) == 0 {
				break
			}
			time.Sleep(5 * time.Millisecond)
		}
	}
}
