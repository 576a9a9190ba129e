package api

import "github.com/peeragent/agentd/protocols/tap"

// A Budget bounds what an agent, an API key or a delegation may send.
type Budget struct {
	Limits tap.Limits `json:"limits,omitzero" doc:"The most that it may send, valued at this node's rates."`
	// Beneficiaries and Addresses are the allowed payees. With either, a payment may name no other address.
	Beneficiaries []string      `json:"beneficiaries,omitzero" minItems:"1" maxItems:"256" doc:"The ids of the only beneficiaries that it may pay."`
	Addresses     []tap.Address `json:"addresses,omitzero" minItems:"1" maxItems:"256" doc:"The only settlement addresses that it may name."`
	Usage         []tap.Usage   `json:"usage,omitempty" readOnly:"true" doc:"What is used and left in each current period."`
}

// An Allowance is what a caller may spend. A payment must fit every budget, and its connection.
type Allowance struct {
	Budgets     []HeldBudget `json:"budgets" doc:"The budgets that the caller's payments count against, the nearest first."`
	Connections []Connection `json:"connections" doc:"The authorized connections that the caller may send on, the newest first."`
	More        bool         `json:"more_connections,omitzero" doc:"Set if there are more such connections than the 100 listed."`
}

// A HeldBudget is a budget, and whose it is.
type HeldBudget struct {
	Holder string `json:"holder" doc:"key:NAME, agent:ID or delegation:CHAIN."`
	Budget
}

// A PaymentCheck says whether a transaction would fit, as far as the sending node can tell.
type PaymentCheck struct {
	Fits     bool     `json:"fits" doc:"Whether it is within the caller's budgets and the connection's constraints. The peer still decides."`
	Reason   string   `json:"reason" doc:"Why it does not fit, or empty."`
	Code     string   `json:"code,omitempty" doc:"The reason as a word that does not change, such as over_budget or over_daily_limit."`
	Sent     string   `json:"sent,omitempty" doc:"The id of the transaction that was already sent under the idempotency key, if one was."`
	Warnings []string `json:"warnings,omitempty" doc:"This node's other doubts."`
}
