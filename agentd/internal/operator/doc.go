// Package operator is the group by which people and programs work the node.
//
//	admin     the HTTP API
//	console   the web interface
//	mcphttp   the tools for AI agents, at /mcp
//	apikeys   the keys with which programs call the API
//	webhooks  the event log, sent to the operator's endpoints
//	backup    a whole node as one encrypted file
//	keys      replacing the node's key
//
// It may import every other group, and none imports it.
// This folder holds the group's tests, which work real nodes.
package operator
