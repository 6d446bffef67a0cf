// Package hidden lets an exported type offer something to other packages of this project, without making it public.
//
// The type embeds a [Part] under an unexported alias. A Part has no exported field or method, so users
// see nothing of it, and only a package that may import this one can call [Of].
package hidden

// A Part holds what the type that embeds it offers to the project alone. The zero value holds the zero T.
type Part[T any] struct{ content T }

func (p *Part[T]) hiddenContent() *T { return &p.content }

// Of returns the content of the [Part] that owner embeds.
func Of[T any](owner interface{ hiddenContent() *T }) *T { return owner.hiddenContent() }
