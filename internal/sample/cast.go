package sample

import "github.com/peeragent/agentd/protocols/tap"

const (
	usdc  = tap.Asset("eip155:1/erc20:0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48")
	ether = tap.Asset("eip155:1/slip44:60")
	// unvalued has no rate, so a transfer of it waits for a person.
	unvalued = tap.Asset("bip122:000000000019d6689c085ae165831e93/slip44:0")

	etherPrice = 3200
)

// A party is a business that pays or is paid. All of them are made up.
type party struct{ id, name string }

// A part is what one partner of the bank does: it pays from a customer's account.
type part struct {
	name     string
	customer party
	purpose  tap.Purpose
	asset    tap.Asset
	// most is the limit on one transaction, in USD.
	most int
}

var (
	casaVerde = party{"mailto:treasury@casaverde.example", "Casa Verde Alimentos S.A. de C.V."}
	kiln      = party{"mailto:accounts@kiln.example", "Kiln & Wheel Ceramics Ltd"}
	harbour   = party{"mailto:finance@harbour.example", "Harbour Point Logistics and Cold Chain Services Pte. Ltd."}
	midori    = party{"mailto:keiri@midori.example", "みどり電機株式会社"}
	baltic    = party{"mailto:treasury@baltic.example", "Baltic Grain Cooperative"}
)

// parts lists the bank's partners. The first is the node that [Fill] is given.
var parts = []part{
	{"Acme Payroll", casaVerde, "SALA", usdc, 25_000},
	{"Northwind Treasury", baltic, "TREA", usdc, 2_500_000},
	{"Süddeutsche Abrechnungs- und Treuhandgesellschaft mbH & Co. KG", kiln, "SUPP", usdc, 120_000},
	{"株式会社さくら決済サービス", midori, "GDDS", usdc, 400_000},
	{"شركة الواحة للمدفوعات", harbour, "SUPP", usdc, 90_000},
	{"Платёжный центр «Восход»", baltic, "SCVE", usdc, 15_000},
	{"Meridian Freight", harbour, "GDDS", ether, 64_000},
	{"Lumen Subscriptions", kiln, "SUBS", usdc, 500},
	{"Αιγαίο Πληρωμές Α.Ε.", casaVerde, "SUPP", usdc, 40_000},
	{"Tidewater Exchange", midori, "INTC", usdc, 750_000},
}

var suppliers = []party{
	{"did:web:orchard.example", "Orchard Packaging"},
	{"did:web:granite.example", "Granite Works and Industrial Fasteners Incorporated"},
	{"did:web:hanbit.example", "한빛물산 주식회사"},
	{"did:web:solstice.example", "Solstice Energy"},
	{"did:web:atelier.example", "Atelier Lumière SARL"},
}

var memos = []string{"Invoice %d", "Purchase order %d", "Freight, waybill %d", "Monthly services, ref. %d"}
