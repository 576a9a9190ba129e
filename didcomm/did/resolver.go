package did

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sync/singleflight"
)

// A Resolver finds the document of a DID. Its errors match [ErrInvalid],
// [ErrNotFound] or [ErrUnreachable].
type Resolver interface {
	Resolve(ctx context.Context, id string) (*Document, error)
}

// A Refresher is a [Resolver] that can be told that its copy of a document
// lacks a key, and so may be out of date.
type Refresher interface {
	Refresh(ctx context.Context, id string) (*Document, error)
}

// Options configure a [Cache]. The zero value resolves without the network.
type Options struct {
	// HTTP fetches did:web documents. Peers choose those addresses, so give a
	// client that guards them.
	HTTP *http.Client
	// HTTPFor, if set, picks the client for each did:web in place of HTTP.
	HTTPFor func(ctx context.Context, id string) *http.Client
	// LoopbackHTTP lets a did:web on loopback be served without TLS.
	LoopbackHTTP bool
	// Pinned returns the document to use for a DID whatever its method, or nil.
	Pinned func(ctx context.Context, id string) (*Document, error)
	// Own returns the caller's own document, which is never cached, so that a
	// change of its keys shows at once.
	Own func() *Document
	// Now is the clock. The default is [time.Now].
	Now func() time.Time
	// MaxDID and MaxDocument are in bytes. The defaults are 8 KiB and 256 KiB.
	MaxDID, MaxDocument int
}

const (
	maxAge          = time.Hour // APS forbids using an older copy
	refreshInterval = time.Minute
	failureAge      = 2 * time.Second
	fetchTimeout    = 10 * time.Second
	maxCached       = 4096
	maxCachedBytes  = 16 << 20
)

// A Cache is a [Resolver] and [Refresher] that keeps a bounded number of
// documents for up to an hour, and merges concurrent look-ups of one DID.
type Cache struct {
	options Options
	flights singleflight.Group

	mu      sync.Mutex
	entries *simplelru.LRU[string, *entry]
	bytes   int
	epoch   int // counts purges, so that a look-up that spans one is not kept
}

type entry struct {
	doc       *Document
	err       error
	size      int
	expires   time.Time
	refreshed time.Time
}

// NewCache returns an empty cache.
func NewCache(options Options) *Cache {
	options.MaxDID = cmp.Or(options.MaxDID, MaxLength)
	options.MaxDocument = cmp.Or(options.MaxDocument, 256<<10)
	if options.Now == nil {
		options.Now = time.Now
	}
	c := &Cache{options: options}
	c.entries, _ = simplelru.NewLRU(maxCached, func(_ string, e *entry) { c.bytes -= e.size })
	return c
}

// Resolve implements [Resolver].
func (c *Cache) Resolve(ctx context.Context, id string) (*Document, error) {
	if c.options.Own != nil {
		if own := c.options.Own(); own.ID == id {
			return own, nil
		}
	}
	c.mu.Lock()
	e, ok := c.entries.Get(id)
	c.mu.Unlock()
	if ok && c.options.Now().Before(e.expires) {
		return e.doc, e.err
	}
	return c.load(ctx, id, time.Time{})
}

// Refresh implements [Refresher]. It fetches a DID at most once a minute, and
// keeps the copy it has if that fails.
func (c *Cache) Refresh(ctx context.Context, id string) (*Document, error) {
	now := c.options.Now()
	c.mu.Lock()
	e, ok := c.entries.Peek(id)
	due := ok && strings.HasPrefix(id, webPrefix) && now.Sub(e.refreshed) >= refreshInterval
	c.mu.Unlock()
	if !due {
		return c.Resolve(ctx, id)
	}
	return c.load(ctx, id, now)
}

// Purge forgets every document, as is needed when a pinned one changes.
func (c *Cache) Purge() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.epoch++
	c.entries.Purge()
}

// Probe looks a DID up afresh, and keeps neither the document nor a failure.
func (c *Cache) Probe(ctx context.Context, id string) (*Document, error) {
	if err := c.validate(id); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	return c.lookUp(ctx, id)
}

func (c *Cache) validate(id string) error {
	if len(id) > c.options.MaxDID {
		return fmt.Errorf("%w: it is longer than the limit of %d bytes", ErrInvalid, c.options.MaxDID)
	}
	return Validate(id)
}

func (c *Cache) load(ctx context.Context, id string, refreshed time.Time) (*Document, error) {
	if err := c.validate(id); err != nil {
		return nil, err
	}
	id = strings.Clone(id) // so that the cache does not keep the message it came from
	flight := c.flights.DoChan(id, func() (any, error) {
		// The look-up serves every waiter, so the first one's end does not end it.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), fetchTimeout)
		defer cancel()
		c.mu.Lock()
		epoch := c.epoch
		e, ok := c.entries.Peek(id)
		c.mu.Unlock()
		if ok && c.options.Now().Before(e.expires) && (refreshed.IsZero() || refreshed.Sub(e.refreshed) < refreshInterval) {
			return e, nil // Another flight landed since the caller looked.
		}
		doc, err := c.lookUp(ctx, id)
		return c.keep(id, &entry{doc: doc, err: err, refreshed: refreshed}, epoch), nil
	})
	select {
	case result := <-flight:
		e, _ := result.Val.(*entry)
		return e.doc, e.err
	case <-ctx.Done():
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, ctx.Err())
	}
}

func (c *Cache) keep(id string, e *entry, epoch int) *entry {
	now := c.options.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	old, had := c.entries.Peek(id)
	switch {
	case epoch != c.epoch:
		return e
	case e.err == nil:
		e.expires, e.size = now.Add(maxAge), e.doc.size()
	case had && errors.Is(e.err, ErrUnreachable) && now.Before(old.expires):
		e.doc, e.err, e.expires, e.size = old.doc, old.err, old.expires, old.size
	case strings.HasPrefix(id, webPrefix):
		e.expires, e.size = now.Add(failureAge), len(id)
	default:
		return e
	}
	c.entries.Remove(id)
	c.entries.Add(id, e)
	for c.bytes += e.size; c.bytes > maxCachedBytes; {
		c.entries.RemoveOldest()
	}
	return e
}

// size estimates the memory that a document holds.
func (d *Document) size() int {
	const overhead = 128
	size := len(d.ID) + overhead
	texts := func(list []string) {
		for _, text := range list {
			size += len(text) + 16
		}
	}
	texts(d.AlsoKnownAs)
	texts(d.Skipped)
	for _, keys := range [][]Key{d.Authentication, d.AssertionMethod, d.KeyAgreement} {
		for _, key := range keys {
			size += len(key.ID) + overhead
		}
	}
	for _, service := range d.Services {
		size += len(service.ID) + len(service.Extra) + overhead
		texts(service.Types)
		for _, endpoint := range service.Endpoints {
			size += len(endpoint.URI) + overhead
			texts(endpoint.Accept)
			texts(endpoint.RoutingKeys)
		}
	}
	return size
}

func (c *Cache) lookUp(ctx context.Context, id string) (*Document, error) {
	if c.options.Pinned != nil {
		if doc, err := c.options.Pinned(ctx, id); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
		} else if doc != nil {
			return doc, nil
		}
	}
	switch {
	case strings.HasPrefix(id, keyPrefix):
		return resolveKey(id, keyPrefix)
	case strings.HasPrefix(id, peer0Prefix):
		return resolveKey(id, peer0Prefix)
	case strings.HasPrefix(id, jwkPrefix):
		return resolveJWK(id)
	case strings.HasPrefix(id, webPrefix):
		return c.resolveWeb(ctx, id)
	case strings.HasPrefix(id, peer2Prefix):
		return resolvePeer2(id)
	case strings.HasPrefix(id, peer4Prefix):
		return c.resolvePeer4(id)
	}
	return nil, fmt.Errorf("%w: the method of %.80q is not one resolved here; pin its document", ErrNotFound, id)
}

// resolvePeer4 resolves a short form from the long form, if that was seen.
func (c *Cache) resolvePeer4(id string) (*Document, error) {
	if strings.Count(id, ":") > 2 {
		return resolvePeer4(id, id)
	}
	c.mu.Lock()
	known := c.entries.Keys()
	c.mu.Unlock()
	for _, long := range known {
		if strings.HasPrefix(long, id+":") {
			return resolvePeer4(id, long)
		}
	}
	return nil, fmt.Errorf("%w: a short did:peer:4 resolves only once its long form is known", ErrNotFound)
}
