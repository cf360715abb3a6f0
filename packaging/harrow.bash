# shellcheck shell=bash
# Bash completion for harrow. Commands, flags and choices are read from its own --help.

_harrow_offer() {
    mapfile -t COMPREPLY < <(compgen -W "$1" -- "$2")
}

# With no terminal in reach, an encrypted repository fails instead of asking for its password.
_harrow_versions() {
    timeout 2 "$@" list </dev/null 2>/dev/null |
        sed -nE 's/^([^ @]+)(@[0-9]+) .*/\1\n\1\2/p' | sort -u
}

_harrow() {
    local program=$1 current=$2 previous=$3 command='' repository=() operands=0 help label i
    [[ $previous != = ]] || previous=${COMP_WORDS[COMP_CWORD - 2]}
    # Bash hands over only what follows an '@', though it replaces from the '@' on.
    local typed=${COMP_LINE:0:COMP_POINT}
    typed=${typed##*[[:space:]=]}
    help=$("$program" --help)

    local words
    read -ra words <<<"${COMP_LINE:0:COMP_POINT}."
    for ((i = 1; i < ${#words[@]} - 1; i++)); do
        case ${words[i]} in
        --) return ;;
        -r | --repo) repository=(-r "${words[++i]/#\~/$HOME}") ;;
        --repo=*) repository=("${words[i]}") ;;
        -*) [[ $help != *" ${words[i]}"@(, --+([a-z-])|)' '[!\ ]* ]] || ((++i)) ;;
        *)
            ((operands++ > 0)) && continue
            command=${words[i]}
            help=$("$program" "$command" --help 2>/dev/null)
            ;;
        esac
    done

    if [[ $previous == -* ]]; then
        label=$(sed -nE "s/^  (-., )?(--[a-z-]+) ([^ ]+).*/\1\2, \3/p" <<<"$help" |
            grep -E -- "(^| )$previous,")
    fi
    if [[ -n ${label:-} ]]; then
        label=${label##* }
    elif [[ $current == -* ]]; then
        _harrow_offer "$(sed -nE 's/^  (-., )?(--[a-z-]+).*/\2/p' <<<"$help")" "$current"
        return
    elif [[ -z $command ]]; then
        _harrow_offer "$(sed -nE '/^Commands:/,/^$/s/^  ([a-z]+).*/\1/p' <<<"$help")" "$current"
        return
    else
        read -ra words <<<"${help%%$'\n'*}"
        label=${words[3 + operands]:-${words[-1]}}
    fi

    case $label in
    *STREAM*)
        _harrow_offer "$(_harrow_versions "$program" "${repository[@]}")" "$typed"
        COMPREPLY=("${COMPREPLY[@]#"${typed%"$current"}"}")
        ;;
    *DIR* | *FILE*) ;;
    *'|'*) _harrow_offer "$(tr '|' '\n' <<<"${label#\[}" | grep -oE '^[a-z][a-z+-]*')" "$current" ;;
    esac
}

complete -o default -F _harrow harrow
