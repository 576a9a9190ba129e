package integration

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peeragent/agentd/agentd/api"
	. "github.com/peeragent/agentd/internal/testsupport/testenv"
)

func TestFaultsKills(t *testing.T) {
	parallelIfShort(t)
	overEachCarrier(t, func(t *testing.T, carrier string) {
		a, b := steady(t, "a", "--carriers", carrier), steady(t, "b", "--carriers", carrier)
		kills, random := sized(Sized(3, 8), 200), rand.New(rand.NewPCG(*seed, 0))
		limit := kills * 15
		l := startLoad(t, connect(a, b, strconv.Itoa(limit)), 16, math.MaxInt64, a)
		for range kills {
			time.Sleep(time.Duration(random.IntN(250)) * time.Millisecond)
			victim := []node{a, b}[random.IntN(2)]
			victim.Kill()
			victim.start()
		}
		l.stop.Store(true)
		l.finish(a, b, limit)
	})
}

func TestFaultsOnTheWire(t *testing.T) {
	parallelIfShort(t)
	overEachCarrier(t, func(t *testing.T, carrier string) {
		var faulty atomic.Bool
		var nodes []node
		var proxies []*faultyProxy
		for _, name := range []string{"a", "b"} {
			address := freePort()
			proxy := newFaultyProxy(t, address, &faulty)
			nodes, proxies = append(nodes, steady(t, name, "--listen", address, "--url", proxy.URL, "--carriers", carrier)), append(proxies, proxy)
		}
		count := sized(Sized(100, 200), 1000)
		connection := connect(nodes[0], nodes[1], strconv.Itoa(count/2))
		faulty.Store(true)
		// Few callers make small bundles, and so many envelopes to mistreat.
		startLoad(t, connection, 6, int64(count), nodes[0]).finish(nodes[0], nodes[1], count/2)
		for fault, name := range faultNames {
			Equal(t, fmt.Sprint(name, proxies[0].caused[fault].Load()+proxies[1].caused[fault].Load() > 0), fmt.Sprint(name, true))
		}
	})
}

func TestFaultsInAStoreGiveAClearError(t *testing.T) {
	heavy(t)
	parallelIfShort(t)
	a, b := start(t, "a"), start(t, "b")
	connection := connect(a, b, "100")
	startLoad(t, connection, 4, 50, a).finish(a, b, 100)
	OK(t, errors.Join(a.Stop(), b.Stop()))
	random := rand.New(rand.NewPCG(*seed, 0))
	for _, name := range []string{"state.db", "wallet.db"} {
		path := filepath.Join(b.Home, name)
		whole := ReadFile(t, path)
		for _, damaged := range [][]byte{nil, whole[:100], whole[:3*4096], bytes.Repeat([]byte{0xa5}, len(whole))} {
			OK(t, os.WriteFile(path, damaged, 0o600))
			Contains(t, b.run("run"), "exit 1", "the store is damaged", "agentd restore")
		}
		// A page that is overwritten may be free, or may be read only later.
		for range sized(6, 200) {
			damaged, page := bytes.Clone(whole), 2+random.IntN(len(whole)/4096-2)
			Must(rand.NewChaCha8([32]byte{byte(page)}).Read(damaged[page*4096 : (page+1)*4096]))
			OK(t, os.WriteFile(path, damaged, 0o600))
			if err := b.Start(t.Context()); err != nil {
				Contains(t, err, "the store is damaged")
			} else if listed := b.run("tx", "list", "--field", "id"); strings.Count(listed.Stdout, "\n") != 50 {
				Contains(t, listed, "exit 1", "the store is damaged")
			}
			b.Kill()
			Equal(t, strings.Contains(b.Log(), "goroutine "), false)
			OK(t, os.Remove(b.Home+".log"))
			if name == "state.db" { // The next copy is from before this journal.
				OK(t, os.RemoveAll(path+"-journal"))
			}
		}
		OK(t, os.WriteFile(path, whole, 0o600))
	}
}

// busyImage returns a node's state and its journal, just after a commit that only the journal holds.
func (n node) busyImage() (file, journal []byte) {
	path := filepath.Join(n.Home, "state.db")
	Eventually(n.t, true, func() bool {
		file = ReadFile(n.t, path)
		Must(n.SetRate(n.t.Context(), api.Rate{Asset: "EUR", Currency: "USD", Price: "1.25"}))
		journal = ReadFile(n.t, path+"-journal")
		unchanged := bytes.Equal(journal, ReadFile(n.t, path+"-journal")) && bytes.Equal(file, ReadFile(n.t, path))
		return unchanged && bytes.Contains(journal, []byte(`"1.25"`))
	})
	return file, journal
}

func TestFaultsInTheJournalGiveAClearError(t *testing.T) {
	parallelIfShort(t)
	n := start(t, "a")
	file, whole := n.busyImage()
	n.Kill()
	OK(t, os.WriteFile(filepath.Join(n.Home, "state.db"), file, 0o600))
	path := filepath.Join(n.Home, "state.db-journal")
	OK(t, os.Remove(path))
	Contains(t, n.run("run"), "exit 1", "the store is damaged", "state.db-journal, which is missing", "agentd salvage", "agentd restore")
	zeroedFrom := func(at int) []byte { return append(whole[:at:at], make([]byte, len(whole)-at)...) }
	flipped := bytes.ReplaceAll(whole, []byte(`"1.25"`), []byte(`"1.24"`))
	for _, damaged := range [][]byte{nil, whole[:3*4096], bytes.Repeat([]byte{0xa5}, len(whole)), flipped, zeroedFrom(4096), zeroedFrom(16)} {
		OK(t, os.WriteFile(path, damaged, 0o600))
		Contains(t, n.run("run"), "exit 1", "the store is damaged", "state.db-journal", "agentd salvage", "agentd restore")
	}
	OK(t, os.WriteFile(path, whole, 0o600))
	n.start()
	Contains(t, n.run("rate", "list"), "1.25")
	OK(t, n.Stop())
	Equal(t, errors.Is(Err(os.Stat(path)), os.ErrNotExist), true)
}

func TestFaultsALostJournalIsReplacedOrSalvaged(t *testing.T) {
	parallelIfShort(t)
	n := start(t, "a")
	path, backup := filepath.Join(n.Home, "state.db-journal"), filepath.Join(t.TempDir(), "backup")
	n.must("rate", "set", "EUR", "USD", "1.25")
	Contains(t, n.run("salvage"), "exit 1", "the node is running")
	if runtime.GOOS != "windows" {
		OK(t, os.Remove(path))
		Eventually(t, true, func() bool { return strings.Contains(n.Log(), "state.db-journal was deleted") })
		Contains(t, n.run("status"), "Journals given up")
	}
	n.Kill()
	Contains(t, n.run("salvage"), "exit 1", "nothing to salvage")

	OK(t, os.Truncate(path, 0))
	Contains(t, n.run("doctor"), "exit 1", "has 0 of its", "agentd salvage")
	Contains(t, n.run("backup", backup), "exit 1", "agentd salvage")
	Contains(t, n.run("salvage"), "exit 0", "has 0 of its", "may be lost", "salvage-")
	Contains(t, n.run("backup", backup), "exit 0", "Wrote")

	OK(t, os.Mkdir(path, 0o700))
	Contains(t, n.run("doctor"), "exit 1", "is a folder")
	n.start()
	Contains(t, n.run("status"), "there is no journal")
	Contains(t, n.run("doctor"), "exit 1", "there is no journal")
	Eventually(t, true, func() bool { return strings.Contains(n.Log(), "there is no journal") })
	Contains(t, n.run("events"), "node.salvaged", "node.restored")
	n.must("audit", "verify")
}
