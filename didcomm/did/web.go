package did

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/peeragent/agentd/internal/textfile"
	"github.com/peeragent/agentd/internal/web"
)

const webPrefix = "did:web:"

// NewWeb returns the did:web whose document is served under base.
func NewWeb(base *url.URL) string {
	escape := strings.NewReplacer(":", "%3A", "[", "%5B", "]", "%5D", "/", ":")
	return webPrefix + escape.Replace(base.Host+strings.TrimSuffix(base.EscapedPath(), "/"))
}

// WebURL returns the HTTPS address of a did:web's document.
func WebURL(id string) (*url.URL, error) {
	parts := strings.Split(strings.TrimPrefix(id, webPrefix), ":")
	for i, part := range parts {
		decoded, err := url.PathUnescape(part)
		if err != nil || decoded == "" || decoded == "." || decoded == ".." || strings.ContainsAny(decoded, `/\?#@`) {
			return nil, fmt.Errorf("%w: %.80q is not a did:web", ErrInvalid, id)
		}
		parts[i] = decoded
	}
	u, err := url.Parse("https://" + parts[0])
	if err != nil || u.Hostname() == "" {
		return nil, fmt.Errorf("%w: %.80q does not name a host", ErrInvalid, id)
	}
	u.Path = "/.well-known/did.json"
	if len(parts) > 1 {
		u.Path = "/" + strings.Join(parts[1:], "/") + "/did.json"
	}
	return u, nil
}

func (c *Cache) resolveWeb(ctx context.Context, id string) (*Document, error) {
	u, err := WebURL(id)
	if err != nil {
		return nil, err
	}
	client := c.options.HTTP
	if c.options.HTTPFor != nil {
		client = c.options.HTTPFor(ctx, id)
	}
	if client == nil {
		return nil, fmt.Errorf("%w: %.80q needs the network, or a pinned document", ErrNotFound, id)
	}
	response, err := get(ctx, client, u)
	if addr, _ := netip.ParseAddr(u.Hostname()); err != nil && !web.SpokeTLS(err) && c.options.LoopbackHTTP &&
		(addr.IsLoopback() || u.Hostname() == "localhost") {
		u.Scheme = "http"
		response, err = get(ctx, client, u)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
	case http.StatusNotFound, http.StatusGone:
		return nil, fmt.Errorf("%w: %s answers %d", ErrNotFound, u, response.StatusCode)
	default:
		return nil, fmt.Errorf("%w: %s answers %d", ErrUnreachable, u, response.StatusCode)
	}
	data, err := textfile.ReadAll(response.Body, c.options.MaxDocument)
	if err == nil {
		data, err = textfile.Clean(data)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %s: %w", ErrUnreachable, u, err)
	}
	doc, err := ParseDocument(data)
	if err == nil && doc.ID != id {
		return nil, fmt.Errorf("%w: %s holds the document of %.80q", ErrInvalid, u, doc.ID)
	}
	return doc, err
}

func get(ctx context.Context, client *http.Client, u *url.URL) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, u.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Accept", "application/did+json, application/json")
	return client.Do(request)
}
