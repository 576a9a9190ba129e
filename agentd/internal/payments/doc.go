// Package payments is the group that speaks TAP.
//
//	threads       what connections and transactions share, and the router of replies
//	connections   connections, on the side that asks and the side that is asked
//	transactions  Transfers and Payments, checked against their connection
//	customers     account holders: their identity, addresses and limits
//	policies      what this node requires before a transaction goes on
//	budgets       what this node's own agents, keys and delegations may send
//	ledger        what connections, customers and budgets have spent, by period
//	invitations   making, serving and accepting invitations
//	consent       the page on which a customer decides a connection
//	account       the page on which a customer sees and restricts their connections
//	reconcile     learning back from a peer what a restored node forgot
//	assets        the symbols of assets
//	rates         what assets are worth
//
// It may import the groups exchange and base.
// This folder holds the group's tests, which work real nodes.
package payments
