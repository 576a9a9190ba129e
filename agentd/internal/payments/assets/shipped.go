package assets

// The CAIP-2 ids of the chains that have names.
const (
	arbitrum  = "eip155:42161"
	avalanche = "eip155:43114"
	base      = "eip155:8453"
	bitcoin   = "bip122:000000000019d6689c085ae165831e93"
	dogecoin  = "bip122:1a91e3dace36e2be3bf030a65679fe82"
	ethereum  = "eip155:1"
	litecoin  = "bip122:12a765e31ffd4059bada1e25190f6e98"
	optimism  = "eip155:10"
	polygon   = "eip155:137"
	solana    = "solana:5eykt4UsFv8P8NJdTREpY1vzqKqZKvdp"
	xrpl      = "xrpl:0"
)

var chainNames = map[string]string{
	arbitrum: "Arbitrum", avalanche: "Avalanche", base: "Base", bitcoin: "Bitcoin", dogecoin: "Dogecoin",
	ethereum: "Ethereum", litecoin: "Litecoin", optimism: "Optimism", polygon: "Polygon", solana: "Solana", xrpl: "XRPL",
}

// shipped are the symbols that every node has. docs/names.md names the source of each id.
var shipped = []entry{
	{"BTC", bitcoin + "/slip44:0"},
	{"ETH", ethereum + "/slip44:60"},
	{"SOL", solana + "/slip44:501"},
	{"XRP", xrpl + "/slip44:144"},
	{"LTC", litecoin + "/slip44:2"},
	{"DOGE", dogecoin + "/slip44:3"},
	{"USDC", ethereum + "/erc20:0xA0b86991c6218b36c1d19D4a2e9Eb0cE3606eB48"},
	{"USDC", base + "/erc20:0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913"},
	{"USDC", optimism + "/erc20:0x0b2C639c533813f4Aa9D7837CAf62653d097Ff85"},
	{"USDC", polygon + "/erc20:0x3c499c542cEF5E3811e1192ce70d8cC03d5c3359"},
	{"USDC", avalanche + "/erc20:0xB97EF9Ef8734C71904D8002F8b6Bc66Dd9c48a6E"},
	{"USDC", solana + "/token:EPjFWdd5AufqSSqeM2qN1xzybapC8G4wEGGkZwyTDt1v"},
	{"USDT", ethereum + "/erc20:0xdAC17F958D2ee523a2206206994597C13D831ec7"},
	{"USDT", polygon + "/erc20:0xc2132D05D31c914a87C6611C10748AEb04B58e8F"},
	{"USDT", solana + "/token:Es9vMFrzaCERmJfrF4H2FYD4KCoNkY11McCe8BenwNYB"},
	{"EURC", ethereum + "/erc20:0x1aBaEA1f7C830bD89Acc67eC4af516284b1bC33c"},
	{"EURC", base + "/erc20:0x60a3E35Cc302bFA44Cb288Bc5a4F316Fdb1adb42"},
	{"EURC", avalanche + "/erc20:0xC891EB4cbdEFf6e073e859e987815Ed1505c2ACD"},
	{"EURC", solana + "/token:HzwqbKZw8HxMN6bF2yFZNrht3c2iXXzpKcFu7uBEDKtr"},
	{"PYUSD", ethereum + "/erc20:0x6c3ea9036406852006290770BEdFcAbA0e23A0e8"},
	{"PYUSD", solana + "/token:2b1kV6DkPAnxd5ixfnxCpjxmKwqjjaYmCZfHsFu24GXo"},
	{"DAI", ethereum + "/erc20:0x6B175474E89094C44Da98b954EedeAC495271d0F"},
	{"DAI", base + "/erc20:0x50c5725949A6F0c72E6C4a641F24049A917DB0Cb"},
	{"DAI", polygon + "/erc20:0x8f3Cf7ad23Cd3CaDbD9735AFf958023239c6A063"},
}
