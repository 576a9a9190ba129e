package names

import "testing"

func TestLook(t *testing.T) {
	const name = "Borealis Bank"
	for claim, imitates := range map[string]bool{
		"BOREALIS BANK": true, "Ｂｏｒｅａｌｉｓ　Ｂａｎｋ": true, "borealis-bank.": true, "B o r e a l i s Bank": true,
		"Bore\u200balis\u3164 Bank\u202e": true, "Воrеаlіѕ Ваnk": true, "ΒΟRΕΑLΙS ΒΑΝΚ": true, "B0reaIis Bank": true,
		"Boréalis Bank, Ltd.": true, "𝐁𝐨𝐫𝐞𝐚𝐥𝐢𝐬 Bank": true,
		"Borealis": false, "Australis Bank": false, "北方銀行": false, "": false,
	} {
		if got := Look(claim) == Look(name); got != imitates {
			t.Errorf("%q looks like %q: %v", claim, name, got)
		}
	}
}

func TestKey(t *testing.T) {
	for name, same := range map[string]bool{
		"CAFÉ  STRASSE": true, "cafe\u0301 stra\u200dße": true, "Ｃａｆé Straße": true, "Cafe Straße": false,
	} {
		if got := Key(name) == Key("Café Straße"); got != same {
			t.Errorf("%q has the key: %v", name, got)
		}
	}
}

func TestAGroupsCompaniesDifferInTheirForm(t *testing.T) {
	for other, want := range map[string]bool{"acme GmbH": true, "Acme Ltd.": false, "Acme": false, "Аcme GmbH": false} {
		if got := OtherForm("Acme Ltd", other); got != want {
			t.Errorf("%q: %v", other, got)
		}
	}
}
