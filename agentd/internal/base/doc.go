// Package base is the group of what every other group uses.
//
//	state     typed tables and transactions over the store
//	events    the hash-chained log
//	timers    work at a set time, across restarts
//	leases    which replica does a piece of work
//	fault     the errors that the admin API shows
//	home      the files in a node's folder
//	certs     the TLS certificate
//	identity  this node's DID and keys
//	access    who may call the API, and for what
//	signin    signing in with an OpenID Connect provider
//	pages     the look of every web page
//	metrics   counters for Prometheus
//
// It imports no other group.
// This folder holds the group's tests, which work real nodes.
package base
