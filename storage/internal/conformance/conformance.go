// Package conformance is the test suite that every storage back end passes.
package conformance

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/peeragent/agentd/internal/testsupport/testenv"
	"github.com/peeragent/agentd/storage"
)

// Run tests a back end. fresh makes an empty store and returns the function
// that opens it, which may be called again after Close.
func Run(t *testing.T, fresh func(t *testing.T) (open func() storage.Store)) {
	t.Helper()
	for name, test := range map[string]func(*testing.T, storage.Store){
		"MatchesAModel":         matchesAModel,
		"Serializable":          serializable,
		"FailuresStandAlone":    failuresStandAlone,
		"UnhurriedStillCommits": unhurriedStillCommits,
		"ViewsAreSnapshots":     viewsAreSnapshots,
		"RefusesBadWrites":      refusesBadWrites,
		"NotifiesOnCommit":      notifiesOnCommit,
		"UrgentGoesFirst":       urgentGoesFirst,
		"ViewsSeeTheLastCommit": viewsSeeTheLastCommit,
		"ScansAfterMassDelete":  scansAfterMassDelete,
	} {
		t.Run(name, func(t *testing.T) {
			store := fresh(t)()
			defer store.Close()
			test(t, store)
		})
	}
	t.Run("Durable", func(t *testing.T) { durable(t, fresh(t)) })
}

var errAbort = errors.New("abort")

func dump(tx storage.Tx, r storage.Range) (rows []string, err error) {
	err = tx.Scan("t", r, func(key string, value []byte) bool {
		rows = append(rows, key+"="+string(value))
		return true
	})
	return rows, err
}

func dumpModel(model map[string]string, r storage.Range) (rows []string) {
	keys := slices.Sorted(maps.Keys(model))
	if r.Reverse {
		slices.Reverse(keys)
	}
	for _, key := range keys {
		beyond := r.After == "" || (r.Reverse && key < r.After) || (!r.Reverse && key > r.After)
		if beyond && strings.HasPrefix(key, r.Prefix) {
			rows = append(rows, key+"="+model[key])
		}
	}
	return rows
}

func matchesAModel(t *testing.T, store storage.Store) {
	model := map[string]string{}
	for round := range uint64(150) {
		var draft map[string]string
		err := store.Update(t.Context(), func(tx storage.Tx) error {
			draft = maps.Clone(model)
			random := rand.New(rand.NewPCG(1, round)) //nolint:gosec // A seeded test.
			for range 12 {
				if err := randomStep(tx, draft, random); err != nil {
					return err
				}
			}
			if round%4 == 3 {
				return errAbort
			}
			return nil
		})
		if err == nil {
			model = draft
		} else if !errors.Is(err, errAbort) {
			t.Fatalf("round %d: %v", round, err)
		}
	}
}

func randomStep(tx storage.Tx, model map[string]string, random *rand.Rand) error {
	word := func(length int) string {
		b := make([]byte, length)
		for i := range b {
			b[i] = "\x00ab\xff"[random.IntN(4)]
		}
		return string(b)
	}
	key := word(1 + random.IntN(3))
	switch random.IntN(5) {
	case 0, 1:
		model[key] = word(random.IntN(3))
		return tx.Put("t", key, []byte(model[key]))
	case 2:
		delete(model, key)
		return tx.Delete("t", key)
	case 3:
		key = key[random.IntN(2):] // sometimes empty
		got, err := tx.Get("t", key)
		if want, ok := model[key]; err == nil && (ok != (got != nil) || want != string(got)) {
			return fmt.Errorf("key %q holds %q, want %q (present: %v)", key, got, want, ok)
		}
		return err
	default:
		r := storage.Range{Prefix: word(random.IntN(3)), After: word(random.IntN(3)), Reverse: random.IntN(2) == 0}
		got, err := dump(tx, r)
		if want := dumpModel(model, r); err == nil && !slices.Equal(got, want) {
			return fmt.Errorf("scan of %#v gave %q, want %q", r, got, want)
		}
		return err
	}
}

func increment(tx storage.Tx) error {
	value, err := tx.Get("t", "n")
	if err != nil {
		return err
	}
	n, _ := strconv.Atoi(string(value))
	return tx.Put("t", "n", []byte(strconv.Itoa(n+1)))
}

func read(t *testing.T, store storage.Store) string {
	var rows []string
	testenv.OK(t, store.View(t.Context(), func(tx storage.Tx) (err error) {
		rows, err = dump(tx, storage.Range{})
		return err
	}))
	return strings.Join(rows, " ")
}

func serializable(t *testing.T, store storage.Store) {
	var wg sync.WaitGroup
	for range 200 {
		wg.Go(func() {
			if err := store.Update(t.Context(), increment); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	testenv.Equal(t, read(t, store), "n=200")
}

func unhurriedStillCommits(t *testing.T, store storage.Store) {
	unhurried := storage.Unhurried(t.Context())
	testenv.OK(t, store.Update(unhurried, increment))
	testenv.Equal(t, read(t, store), "n=1")
	var wg sync.WaitGroup
	for _, ctx := range []context.Context{unhurried, unhurried, t.Context()} {
		wg.Go(func() {
			if err := store.Update(ctx, increment); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	testenv.Equal(t, read(t, store), "n=4")
}

// urgentGoesFirst queues other updates and then an urgent one, all behind one that is held up.
func urgentGoesFirst(t *testing.T, store storage.Store) {
	var wg sync.WaitGroup
	update := func(ctx context.Context, fn func(storage.Tx) error) {
		wg.Go(func() {
			if err := store.Update(ctx, fn); err != nil {
				t.Error(err)
			}
		})
	}
	running, release := make(chan struct{}), make(chan struct{})
	hold := sync.OnceFunc(func() {
		close(running)
		<-release
	})
	update(t.Context(), func(storage.Tx) error {
		hold()
		return nil
	})
	<-running
	for range 20 {
		update(t.Context(), increment)
	}
	testenv.Eventually(t, 20, waitingUpdates(1))
	update(storage.Urgent(t.Context()), func(tx storage.Tx) error {
		before, err := tx.Get("t", "n")
		return errors.Join(err, tx.Put("t", "before", before))
	})
	testenv.Eventually(t, 21, waitingUpdates(1))
	close(release)
	wg.Wait()
	testenv.Equal(t, read(t, store), "before= n=20")
}

// waitingUpdates counts the goroutines whose update is queued, less those that are known to run.
func waitingUpdates(running int) func() int {
	return func() (waiting int) {
		stacks := make([]byte, 1<<20)
		for stack := range strings.SplitSeq(string(stacks[:runtime.Stack(stacks, true)]), "\n\n") {
			if strings.Contains(stack, "[chan receive") && strings.Contains(stack, "urgentGoesFirst.func1") {
				waiting++
			}
		}
		return waiting - running
	}
}

// viewsSeeTheLastCommit repeats one view while the records that it reads come and go.
func viewsSeeTheLastCommit(t *testing.T, store storage.Store) {
	model := map[string]string{}
	for i := range 60 {
		added, removed := strconv.Itoa(i), strconv.Itoa(i/3)
		model[added] = removed
		delete(model, removed)
		testenv.OK(t, store.Update(t.Context(), func(tx storage.Tx) error {
			return errors.Join(tx.Put("t", added, []byte(removed)), tx.Delete("t", removed), tx.Put("u", "last", []byte(added)))
		}))
		testenv.OK(t, store.View(t.Context(), func(tx storage.Tx) error {
			testenv.Equal(t, string(testenv.Must(tx.Get("u", "last"))), added)
			testenv.Equal(t, string(testenv.Must(tx.Get("t", "7"))), model["7"])
			for _, r := range []storage.Range{{}, {Reverse: true}, {Prefix: "1"}} {
				testenv.Equal(t, fmt.Sprint(testenv.Must(dump(tx, r))), fmt.Sprint(dumpModel(model, r)))
			}
			return nil
		}))
	}
}

func failuresStandAlone(t *testing.T, store storage.Store) {
	var wg sync.WaitGroup
	for i := range 90 {
		wg.Go(func() {
			err := store.Update(t.Context(), func(tx storage.Tx) error {
				if err := increment(tx); err != nil || i%3 == 0 {
					return err
				}
				if i%3 == 1 {
					panic("a fault in one writer")
				}
				return errAbort
			})
			if (err == nil) != (i%3 == 0) {
				t.Errorf("writer %d: %v", i, err)
			}
		})
	}
	wg.Wait()
	testenv.Equal(t, read(t, store), "n=30")
}

func viewsAreSnapshots(t *testing.T, store storage.Store) {
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() {
		for i := range 100 {
			value := []byte(strconv.Itoa(i))
			if err := store.Update(t.Context(), func(tx storage.Tx) error {
				return errors.Join(tx.Put("a", "k", value), tx.Put("b", "k", value))
			}); err != nil {
				t.Error(err)
			}
		}
	})
	for range 300 {
		testenv.OK(t, store.View(t.Context(), func(tx storage.Tx) error {
			a, errA := tx.Get("a", "k")
			b, errB := tx.Get("b", "k")
			if string(a) != string(b) {
				t.Errorf("saw half a commit: %q and %q", a, b)
			}
			return errors.Join(errA, errB)
		}))
	}
}

func refusesBadWrites(t *testing.T, store storage.Store) {
	if err := store.View(t.Context(), increment); !errors.Is(err, storage.ErrReadOnly) {
		t.Errorf("write in a view: %v", err)
	}
	for length, want := range map[int]error{0: storage.ErrKey, storage.MaxKey: nil, storage.MaxKey + 1: storage.ErrKey} {
		err := store.Update(t.Context(), func(tx storage.Tx) error { return tx.Put("t", strings.Repeat("k", length), nil) })
		if !errors.Is(err, want) {
			t.Errorf("key of %d bytes: %v", length, err)
		}
	}
}

func notifiesOnCommit(t *testing.T, store storage.Store) {
	heard := make(chan string, 8)
	store.Listen(func(topic string) {
		if topic != storage.AnyTopic {
			heard <- topic
		}
	})
	for _, result := range []error{errAbort, nil} {
		err := store.Update(t.Context(), func(tx storage.Tx) error {
			tx.Notify(fmt.Sprint(result))
			return errors.Join(increment(tx), result)
		})
		testenv.Equal(t, errors.Is(err, errAbort), result != nil)
	}
	testenv.Equal(t, <-heard, "<nil>")
}

func scansAfterMassDelete(t *testing.T, store storage.Store) {
	const count = 600
	key := func(i int) string { return fmt.Sprintf("%04d", i) }
	each := func(from, to int, fn func(key string) error) (err error) {
		for i := from; i < to && err == nil; i++ {
			err = fn(key(i))
		}
		return err
	}
	testenv.OK(t, store.Update(t.Context(), func(tx storage.Tx) error {
		return each(0, count, func(key string) error { return tx.Put("t", key, make([]byte, 200)) })
	}))
	for _, kept := range []int{300, 1, 0} {
		err := store.Update(t.Context(), func(tx storage.Tx) error {
			err := each(kept, count-kept, func(key string) error { return tx.Delete("t", key) })
			for _, r := range []storage.Range{{}, {Reverse: true}, {Reverse: true, After: key(count)}} {
				rows, scanErr := dump(tx, r)
				if err = errors.Join(err, scanErr); len(rows) != 2*kept {
					return fmt.Errorf("scan %+v gave %d rows, want %d", r, len(rows), 2*kept)
				}
			}
			return errors.Join(err, errAbort)
		})
		testenv.Equal(t, err.Error(), errAbort.Error())
	}
}

func durable(t *testing.T, open func() storage.Store) {
	store := open()
	testenv.OK(t, store.Update(t.Context(), increment))
	testenv.OK(t, store.Close())
	if err := store.Update(t.Context(), increment); !errors.Is(err, storage.ErrUnavailable) {
		t.Errorf("update after Close: %v", err)
	}
	store = open()
	defer store.Close()
	testenv.Equal(t, read(t, store), "n=1")
	testenv.OK(t, store.View(t.Context(), func(tx storage.Tx) error {
		tables, err := tx.Tables()
		testenv.Equal(t, strings.Join(tables, ","), "t")
		return err
	}))
}
