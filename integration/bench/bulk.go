package main

import (
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/peeragent/agentd/agentd/agentdtest"
	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/protocols/tap"
)

// bulkCallers each have one batch of bulkRows under way.
const (
	bulkCallers = 8
	bulkRows    = 100
)

var references atomic.Int64

// batch sends rows by the bulk route, and returns once all are authorized.
func (p *pair) batch() error {
	request := api.BatchRequest{Connection: p.connection, Rows: make([]api.BatchRow, bulkRows)}
	for i := range request.Rows {
		request.Rows[i].Reference = "payroll-" + strconv.FormatInt(references.Add(1), 10)
		request.Rows[i].Asset, request.Rows[i].Amount = agentdtest.Asset, "1"
	}
	sent, err := p.a.SendBatch(p.ctx, request)
	if err != nil {
		return err
	}
	last, err := p.a.AwaitTransaction(p.ctx, sent.Rows[bulkRows-1].Transaction.ID)
	if err == nil && last.State != tap.Authorized {
		return fmt.Errorf("%w: a transfer is %s: %s", errWrong, last.State, last.Reason+last.Delivery)
	}
	p.authorized.Add(bulkRows)
	return err
}

// bulk measures the bulk route between two new nodes.
func (r *run) bulk() {
	a, b := r.node(), r.node()
	r.trust(a, b)
	p := r.connect(a, b)
	before := ceiling()
	r.say("sending batches for %s", r.span)
	perSecond, _ := p.load(bulkCallers, p.batch)
	most := (before + ceiling()) / 2
	r.note("bulk_transfers_per_s", perSecond, "authorized, when sent by the bulk route")
	r.note("bulk_ceiling_fraction", perSecond/most, "that over the ceiling")
	check(a.Stop())
	check(b.Stop())
}
