// Package payments is the group that speaks TAP.
//
//	threads       what connections and transactions share, and the router of replies
//	connections   connections, and what each has spent
//	transactions  Transfers and Payments, checked against their connection
//	customers     account holders: their identity, addresses and limits
//	invitations   making, serving and accepting invitations
//	consent       the page on which a customer decides a connection
//	reconcile     learning back from a peer what a restored node forgot
//	rates         what assets are worth
//
// It may import the groups exchange and base.
// This folder holds the group's tests, which work real nodes.
package payments
