package client

import (
	"context"
	"io"
	"net/http"

	"github.com/peeragent/agentd/agentd/api"
)

// Backup writes the node's wallet, state and settings to out, encrypted.
func (c *Client) Backup(ctx context.Context, out io.Writer) error {
	return c.download(ctx, http.MethodPost, "/backup", out)
}

// ExportEvents writes the event log to out as JSON Lines.
func (c *Client) ExportEvents(ctx context.Context, out io.Writer) error {
	return c.download(ctx, http.MethodGet, "/audit/export", out)
}

// ExportTransactions writes every transaction to out as CSV.
func (c *Client) ExportTransactions(ctx context.Context, out io.Writer) error {
	return c.download(ctx, http.MethodGet, "/transactions/export", out)
}

func (c *Client) download(ctx context.Context, method, path string, out io.Writer) error {
	response, err := c.send(ctx, method, path, nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(out, response.Body)
	return err
}

// ChangePassphrase locks the wallet with a new passphrase.
func (c *Client) ChangePassphrase(ctx context.Context, change api.PassphraseChange) error {
	_, err := post[struct{}](ctx, c, "/wallet/passphrase", change)
	return err
}

// ConsoleLink returns a link that signs one browser in to the console.
func (c *Client) ConsoleLink(ctx context.Context) (api.SignIn, error) {
	return post[api.SignIn](ctx, c, "/console/links", nil)
}

// APIKeys returns a page of API keys.
func (c *Client) APIKeys(ctx context.Context, paging api.Paging) (api.Page[api.Key], error) {
	return list[api.Key](ctx, c, "/api-keys", paging)
}

// CreateAPIKey makes an API key, which is shown this once.
func (c *Client) CreateAPIKey(ctx context.Context, key api.Key) (api.Key, error) {
	return post[api.Key](ctx, c, "/api-keys", key)
}

// RevokeAPIKey ends an API key.
func (c *Client) RevokeAPIKey(ctx context.Context, name string) (api.Key, error) {
	return post[api.Key](ctx, c, item("/api-keys", name)+"/revoke", nil)
}
