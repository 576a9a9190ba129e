// Package agents is the group that is the front door for the organization's own agents.
//
//	oauth       the authorization server
//	delegation  one agent lending authority to another
//	gateway     the guard in front of an A2A agent
//	cards       the registry of Agent Cards
//
// It may import the groups work, payments, exchange and base.
// This folder holds the group's tests, which work real nodes.
package agents
