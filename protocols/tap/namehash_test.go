package tap

import "testing"

func TestNameHash(t *testing.T) {
	const aliceLee = "b117f44426c9670da91b563db728cd0bc8bafa7d1a6bb5e764d1aad2ca25032e" // TAIP-12's example
	for _, name := range []string{"Alice Lee", " alice\u00a0\tLEE\u3000"} {
		if got := NameHash(name); got != aliceLee {
			t.Errorf("%q: got %s", name, got)
		}
	}
	if NameHash("Jörg Strauß") != NameHash("JÖRGSTRAUSS") || NameHash("O'Neil") == NameHash("ONeil") {
		t.Error("casing must be Unicode's full one, and punctuation must stay")
	}
}
