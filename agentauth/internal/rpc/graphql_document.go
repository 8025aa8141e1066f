package rpc

import (
	"errors"
	"fmt"
	"strings"

	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/parser"
)

// maxTokens bounds the memory of one document's syntax tree.
const maxTokens = 15_000

// readDocument adds the top-level fields of every operation, whichever of them
// operationName would choose.
func readDocument(found *names, text string) error {
	if err := checkLexing(text); err != nil {
		return err
	}
	document, err := parser.ParseQueryWithTokenLimit(&ast.Source{Name: "query", Input: text}, maxTokens)
	if err != nil {
		return fmt.Errorf("the GraphQL document cannot be read: %.200s", err.Error())
	}
	if len(document.Operations) == 0 {
		return errors.New("the GraphQL document has no operation")
	}
	w := walk{found: found, fragments: map[string]ast.SelectionSet{}, finished: map[spread]bool{}}
	for _, fragment := range document.Fragments {
		if w.fragments[fragment.Name] != nil {
			return fmt.Errorf("the fragment %.60q is defined twice", fragment.Name)
		}
		w.fragments[fragment.Name] = fragment.SelectionSet
	}
	for _, operation := range document.Operations {
		if err := w.selections(operation.Operation, operation.SelectionSet); err != nil {
			return err
		}
	}
	return nil
}

// checkLexing refuses text in which parsers disagree about where a comment or a
// string ends, so that one of them might find a field inside it.
func checkLexing(text string) error {
	switch {
	case strings.ContainsAny(text, "\u0085\u2028\u2029") || strings.Count(text, "\r") != strings.Count(text, "\r\n"):
		return errors.New("the GraphQL document has a line break other than LF or CRLF; escape it, or pass the text as a variable")
	case strings.Contains(text, `""""`) || strings.Contains(text, `\"""`):
		return errors.New("the GraphQL document has a quote or a backslash next to a block string's quotes; pass the text as a variable")
	}
	return nil
}

// walk enters each fragment once for each type of operation, so its work is
// linear however often fragments spread each other.
type walk struct {
	found     *names
	fragments map[string]ast.SelectionSet
	// finished is false for a fragment that is being walked.
	finished map[spread]bool
}

type spread struct {
	operation ast.Operation
	fragment  string
}

func (w walk) selections(operation ast.Operation, set ast.SelectionSet) (err error) {
	for _, selection := range set {
		switch selection := selection.(type) {
		case *ast.Field:
			err = w.found.add(string(operation) + ":" + selection.Name)
		case *ast.InlineFragment:
			err = w.selections(operation, selection.SelectionSet)
		case *ast.FragmentSpread:
			err = w.enter(spread{operation, selection.Name})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w walk) enter(s spread) error {
	switch finished, entered := w.finished[s]; {
	case finished:
		return nil
	case entered:
		return fmt.Errorf("the fragment %.60q spreads itself", s.fragment)
	case w.fragments[s.fragment] == nil:
		return fmt.Errorf("the fragment %.60q is not defined", s.fragment)
	}
	w.finished[s] = false
	err := w.selections(s.operation, w.fragments[s.fragment])
	w.finished[s] = true
	return err
}
