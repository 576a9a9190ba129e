// Package client calls a node's admin API.
//
// A request that the node refuses fails with an [*api.Error].
package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	"github.com/peeragent/agentd/agentd/internal/base/home"
	"github.com/peeragent/agentd/internal/strictjson"
	"github.com/peeragent/agentd/internal/textfile"
)

// ErrNotRunning is the error of a node that cannot be reached. The request was not sent.
var ErrNotRunning = errors.New("the node is not running")

// A Client calls one node. It is safe for concurrent use.
type Client struct {
	// HTTP makes the requests. Replace it before the first call to set TLS options.
	HTTP *http.Client

	base, key string
}

// New returns a client of the API at baseURL, with an API key or an access token.
func New(baseURL, key string) *Client {
	return &Client{
		HTTP: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 512, IdleConnTimeout: 30 * time.Second, DisableCompression: true}},
		base: strings.TrimSuffix(baseURL, "/"), key: key,
	}
}

// ForHome returns a client of the node that runs in a home on this machine,
// with the operator's token.
func ForHome(dir string) (*Client, error) {
	address, err := addressIn(dir)
	if err != nil {
		return nil, err
	}
	key, err := textfile.Read(filepath.Join(dir, home.Token), 4096)
	if err != nil {
		return nil, err
	}
	return New(address, strings.TrimSpace(string(key))), nil
}

// ForHomeWithKey is [ForHome] with an API key or an access token. It does not
// read the operator's token.
func ForHomeWithKey(dir, key string) (*Client, error) {
	address, err := addressIn(dir)
	if err != nil {
		return nil, err
	}
	return New(address, key), nil
}

// addressIn returns the admin URL of the node that runs in a home.
func addressIn(dir string) (string, error) {
	if _, err := os.Stat(filepath.Join(dir, home.Config)); errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("there is no node in %s; run `agentd init`, or give its --home", dir)
	}
	address, err := textfile.Read(filepath.Join(dir, home.AdminURL), 4096)
	if errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("%w in %s; start it with `agentd run`", ErrNotRunning, dir)
	}
	return strings.TrimSpace(string(address)), err
}

// Close closes idle connections.
func (c *Client) Close() { c.HTTP.CloseIdleConnections() }

// send makes a request, and returns its response if it succeeded.
func (c *Client) send(ctx context.Context, method, path string, body any) (*http.Response, error) {
	var content io.Reader
	if body != nil {
		encoded, err := strictjson.Marshal(body)
		if err != nil {
			return nil, err
		}
		content = bytes.NewReader(encoded)
	}
	request, err := http.NewRequestWithContext(ctx, method, c.base+"/v1"+path, content)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+c.key)
	request.Header.Set("Content-Type", "application/json")
	response, err := c.HTTP.Do(request)
	if dial, ok := errors.AsType[*net.OpError](err); ok && dial.Op == "dial" && ctx.Err() == nil {
		return nil, fmt.Errorf("%w at %s; start it with `agentd run`", ErrNotRunning, c.base)
	}
	if err != nil {
		return nil, fmt.Errorf("the node did not answer, and may or may not have acted: %w", errors.Unwrap(err))
	}
	if response.StatusCode < http.StatusMultipleChoices {
		return response, nil
	}
	defer response.Body.Close()
	problem := &api.Error{Status: response.StatusCode, Detail: c.base + " answered " + response.Status}
	if text, err := textfile.ReadAll(response.Body, 1<<20); err == nil {
		_ = strictjson.Decode(text, problem) // If it is not the node's, the status must do.
	}
	return nil, problem
}

// exchange makes a request, and decodes its answer into result.
func (c *Client) exchange(ctx context.Context, method, path string, body, result any) error {
	response, err := c.send(ctx, method, path, body)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	text := bytes.NewBuffer(make([]byte, 0, 4096))
	if _, err := text.ReadFrom(response.Body); err != nil {
		return err
	}
	return strictjson.Decode(text.Bytes(), result)
}

func call[T any](ctx context.Context, c *Client, method, path string, body any) (result T, err error) {
	err = c.exchange(ctx, method, path, body, &result)
	return result, err
}

func get[T any](ctx context.Context, c *Client, path string) (T, error) {
	return call[T](ctx, c, http.MethodGet, path, nil)
}

func post[T any](ctx context.Context, c *Client, path string, body any) (T, error) {
	return call[T](ctx, c, http.MethodPost, path, body)
}

func remove[T any](ctx context.Context, c *Client, path string) (T, error) {
	return call[T](ctx, c, http.MethodDelete, path, nil)
}

// item returns the path of one record of a collection.
func item(collection, id string) string {
	if strings.Trim(id, ".") == "" {
		return collection + "/-" // No record has such an id, and it would name another route.
	}
	return collection + "/" + url.PathEscape(id)
}

// query returns the query string of the name and value pairs that have a value.
func query(pairs ...string) string {
	values := url.Values{}
	for pair := range slices.Chunk(pairs, 2) {
		if name, value := pair[0], pair[len(pair)-1]; value != "" && value != "0" {
			values.Set(name, value)
		}
	}
	return "?" + values.Encode()
}

func list[T any](ctx context.Context, c *Client, path string, paging api.Paging, filters ...string) (api.Page[T], error) {
	return get[api.Page[T]](ctx, c, path+query(append(filters, "cursor", paging.Cursor, "limit", strconv.Itoa(paging.Limit))...))
}

// All visits every item of a list, fetching a page at a time. It ends after an error.
func All[T any](ctx context.Context, fetch func(context.Context, api.Paging) (api.Page[T], error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for paging := (api.Paging{Limit: 500}); ; {
			page, err := fetch(ctx, paging)
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range page.Items {
				if !yield(item, nil) {
					return
				}
			}
			if paging.Cursor = page.Next; page.Next == "" {
				return
			}
		}
	}
}

// Status describes the node.
func (c *Client) Status(ctx context.Context) (api.Status, error) {
	return get[api.Status](ctx, c, "/status")
}

// Resume ends the node's hold, if it has one, so that it exchanges messages with its peers.
func (c *Client) Resume(ctx context.Context) (api.Status, error) {
	return post[api.Status](ctx, c, "/resume", nil)
}
