// Package work is the group that speaks APS beyond trust.
//
//	capabilities  delegating and invoking capabilities
//	workflows     receipts of work done
//	disputes      conflict resolution
//	directory     the documents by which nodes find each other
//
// It may import the groups payments, exchange and base.
// This folder holds the group's tests, which work real nodes.
package work
