package state

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/peeragent/agentd/storage"
)

// pollInterval is how often a waiter looks again unprompted, in case a
// notification from another replica was lost.
const pollInterval = 2 * time.Second

// A hub passes the topics of commits to those who watch them.
type hub struct {
	mu       sync.Mutex
	watchers map[string]map[chan struct{}]bool
	families map[string]func(rest string)
}

func (h *hub) announce(topic string) {
	family, rest, _ := strings.Cut(topic, "|")
	var listeners []func(string)
	h.mu.Lock()
	if topic == storage.AnyTopic {
		for _, set := range h.watchers {
			signalAll(set)
		}
		for _, listener := range h.families {
			listeners = append(listeners, listener)
		}
	} else if signalAll(h.watchers[topic]); h.families[family] != nil {
		listeners = append(listeners, h.families[family])
	}
	h.mu.Unlock()
	for _, listener := range listeners {
		listener(rest)
	}
}

func signalAll(set map[chan struct{}]bool) {
	for watcher := range set {
		Signal(watcher)
	}
}

// Signal wakes the reader of a channel of capacity one, without waiting.
func Signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

// Listen sets the one function that hears a family of topics, which are those
// made by Key(family, rest). It hears "" when any may have been missed. hear
// must not block.
func (db *DB) Listen(family string, hear func(rest string)) {
	db.hub.mu.Lock()
	defer db.hub.mu.Unlock()
	if db.hub.families == nil {
		db.hub.families = map[string]func(string){}
	}
	db.hub.families[family] = hear
}

// Watch returns a channel that is signalled when topic is notified.
func (db *DB) Watch(topic string) (wake <-chan struct{}, stop func()) {
	h, watcher := &db.hub, make(chan struct{}, 1)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.watchers == nil {
		h.watchers = map[string]map[chan struct{}]bool{}
	}
	if h.watchers[topic] == nil {
		h.watchers[topic] = map[chan struct{}]bool{}
	}
	h.watchers[topic][watcher] = true
	return watcher, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if delete(h.watchers[topic], watcher); len(h.watchers[topic]) == 0 {
			delete(h.watchers, topic)
		}
	}
}

// Await runs check now and whenever topic is notified, until it reports done
// or patience runs out. It returns check's last result either way.
func Await[T any](ctx context.Context, db *DB, topic string, patience time.Duration, check func(*Tx) (result T, done bool, err error)) (T, error) {
	wake, stop := db.Watch(topic)
	defer stop()
	deadline := time.Now().Add(patience)
	for {
		var done bool
		result, err := Read(ctx, db, func(tx *Tx) (result T, err error) {
			result, done, err = check(tx)
			return result, err
		})
		left := time.Until(deadline)
		if done || err != nil || left <= 0 {
			return result, err
		}
		select {
		case <-wake:
		case <-time.After(min(left, pollInterval)):
		case <-ctx.Done():
			return result, nil
		}
	}
}

// Loop runs work now, whenever topic is notified and every interval, until ctx ends.
func (db *DB) Loop(ctx context.Context, topic string, interval time.Duration, work func()) {
	wake, stop := db.Watch(topic)
	defer stop()
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for ctx.Err() == nil {
		work()
		select {
		case <-wake:
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}

// Nudge makes every watcher and listener of this process look again.
func (db *DB) Nudge() { db.hub.announce(storage.AnyTopic) }

// Wake signals those who watch topic in this process.
func (db *DB) Wake(topic string) { db.hub.announce(topic) }
