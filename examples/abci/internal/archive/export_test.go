package archive

import dbm "github.com/cometbft/cometbft-db"

const (
	KeptAnyway   = keptAnyway
	MaxUnindexed = maxUnindexed
	MaxSearches  = maxSearches
)

// WrapDatabases puts something between the archive and its disk. Nothing may be using the archive.
func (a *Archive) WrapDatabases(wrap func(name string, db dbm.DB) dbm.DB) {
	a.blocks.DB = wrap(blocksName, a.blocks.DB)
	a.states.DB = wrap(statesName, a.states.DB)
	a.index.db.DB = wrap("tx_index", a.index.db.DB)
}

func (a *Archive) LimitMatches(most int) { a.index.maxMatches = most }

func (a *Archive) IndexRound() error { return a.indexRound() }
