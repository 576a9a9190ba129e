package client

import (
	"context"
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
)

// SetCustomer makes a customer's record, or changes what is given of it.
func (c *Client) SetCustomer(ctx context.Context, id string, change api.CustomerChange) (api.Customer, error) {
	return call[api.Customer](ctx, c, http.MethodPatch, item("/customers", id), change)
}

// Customers returns a page of customers.
func (c *Client) Customers(ctx context.Context, paging api.Paging) (api.Page[api.Customer], error) {
	return list[api.Customer](ctx, c, "/customers", paging)
}

// Customer returns a customer, with their usage and connections.
func (c *Client) Customer(ctx context.Context, id string) (api.Customer, error) {
	return get[api.Customer](ctx, c, item("/customers", id))
}

// CustomerIdentity returns a customer's IVMS101 person. The node logs who read it.
func (c *Client) CustomerIdentity(ctx context.Context, id string) (api.CustomerIdentity, error) {
	return get[api.CustomerIdentity](ctx, c, item("/customers", id)+"/identity")
}

// EraseCustomer removes a customer's record. It returns their connections, which stay.
func (c *Client) EraseCustomer(ctx context.Context, id string) (api.Customer, error) {
	return remove[api.Customer](ctx, c, item("/customers", id))
}
