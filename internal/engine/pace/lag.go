package pace

// A Lag says how far behind this validator is, by the word of weak stake.
type Lag uint8

// The degrees, each of which includes those before it.
const (
	Level Lag = iota
	Trailing
	Lagging
	Far
	OutOfDepth
)
