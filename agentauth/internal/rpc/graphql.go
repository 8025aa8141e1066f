package rpc

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

const documentType = "application/graphql"

var (
	// storedIDs are the names by which servers are asked for a document that
	// they hold. Some prefer it to a text that comes with it.
	storedIDs = []string{"id", "documentId", "docId", "queryId", "operationId"}
	// requestMembers are all that GraphQL over HTTP defines.
	requestMembers   = []string{"query", "variables", "operationName", "extensions"}
	extensionMembers = append([]string{"persistedQuery"}, storedIDs...)

	errPersisted = errors.New(`a persisted query cannot be checked; send its text as "query", and no id`)
)

var graphQL = protocol{
	// Rails reads "_json" as a batch. Variables and operationName change no
	// name, since each operation counts.
	parameters: append([]string{"query", "extensions", "_json"}, storedIDs...),
	mediaTypes: []string{"application/json", "application/graphql+json", documentType},
	inQuery:    graphQLInQuery,
	inBody:     graphQLInBody,
}

func graphQLInQuery(found *names, parameters map[string]string) error {
	for name := range parameters {
		if !slices.Contains(requestMembers, name) {
			return errPersisted
		}
	}
	document, hasText := parameters["query"]
	if !hasText {
		return errPersisted
	}
	if extensions := []byte(parameters["extensions"]); len(extensions) > 0 {
		if err := checkJSON(extensions); err != nil {
			return err
		}
		if err := checkExtensions(extensions, document); err != nil {
			return err
		}
	}
	return readDocument(found, document)
}

func graphQLInBody(found *names, r Request, mediaType string) error {
	if mediaType == documentType {
		return readDocument(found, string(r.Body))
	}
	return eachCall(r.Body, func(call json.RawMessage) error {
		request, err := readObject(call, "a GraphQL request", requestMembers)
		if err != nil {
			return err
		}
		for name := range request {
			switch {
			case slices.Contains(requestMembers, name) || !request.has(name):
			case lookalike(name, storedIDs) != "":
				return errPersisted
			default:
				return fmt.Errorf("a GraphQL request cannot have the member %.60q; remove it", name)
			}
		}
		if !request.has("query") && request.has("extensions") {
			return errPersisted
		}
		document, err := request.text("query")
		if err == nil && request.has("extensions") {
			err = checkExtensions(request["extensions"], document)
		}
		if err != nil {
			return err
		}
		return readDocument(found, document)
	})
}

// checkExtensions lets a persisted query pass only under the hash of the text
// beside it: a server that knows the hash may not look at the text.
func checkExtensions(text json.RawMessage, document string) error {
	extensions, err := readObject(text, `"extensions"`, extensionMembers)
	switch {
	case err != nil:
		return err
	case slices.ContainsFunc(storedIDs, extensions.has):
		return errPersisted
	case !extensions.has("persistedQuery"):
		return nil
	}
	persisted, err := readObject(extensions["persistedQuery"], `"persistedQuery"`, []string{"sha256Hash"})
	if err != nil {
		return err
	}
	delete(persisted, "version")
	hash, _ := persisted.text("sha256Hash")
	if sum := sha256.Sum256([]byte(document)); len(persisted) != 1 || !strings.EqualFold(hash, hex.EncodeToString(sum[:])) {
		return errors.New(`a persisted query must come with its text as "query", and be named only by that text's sha256Hash`)
	}
	return nil
}

// MayMutate reports whether a GraphQL server might run a mutation for a URL's
// query. It suits any API: a search for the word "mutation" does not count.
func MayMutate(rawQuery string) bool {
	// Some servers split at semicolons too.
	for _, pair := range slices.Concat(strings.Split(rawQuery, "&"), strings.Split(strings.ReplaceAll(rawQuery, ";", "&"), "&")) {
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, _ := url.QueryUnescape(rawName)
		value, err := url.QueryUnescape(rawValue)
		switch fold(name) {
		case "query":
			if err != nil || mayBeMutation(value) {
				return true
			}
		case "extensions":
			if err != nil || strings.Contains(value, "{") || strings.Contains(name, "persistedQuery") {
				return true // These can name a stored document.
			}
		}
	}
	return false
}

func mayBeMutation(text string) bool {
	if !strings.Contains(text, "mutation") || !strings.Contains(text, "{") {
		return false
	}
	var found names
	return readDocument(&found, text) != nil || slices.ContainsFunc(found, func(name string) bool {
		return strings.HasPrefix(name, "mutation:")
	})
}
