//! Keeping credentials out of paths and messages.

use redatum_error::{Result, ensure};

const HIDDEN: &str = "[hidden]";

/// Refuses a URL that carries a password or a signature, without repeating it.
///
/// # Errors
/// If `text` holds one.
pub fn ensure_no_secret(text: &str) -> Result<()> {
    let Some((_, rest)) = text.split_once("://") else { return Ok(()) };
    // A secret key may hold slashes, and the name of a bucket holds no colon.
    let has_password = rest.split_once('@').is_some_and(|(user, _)| user.split('/').next().unwrap_or("").contains(':'));
    ensure!(
        !has_password && !rest.contains('?'),
        "a URL carries a password or a query, which would end up in logs. Give the plain URL, and the secret in a \
         variable such as AZURE_STORAGE_SAS_TOKEN or AWS_SECRET_ACCESS_KEY"
    );
    Ok(())
}

/// What a client library says went wrong, without queries, the server's echo of the request, or any secret's value.
pub(crate) fn redact(message: &str) -> String {
    let variables =
        std::env::vars_os().filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
    let is_secret = |name: &str| {
        ["AZURE_", "AWS_", "GOOGLE_"].iter().any(|cloud| name.starts_with(cloud))
            && ["KEY", "SECRET", "TOKEN", "CONNECTION_STRING"].iter().any(|word| name.contains(word))
    };
    without(message, variables.filter(|(name, _)| is_secret(name)).map(|(_, value)| value))
}

fn without(message: &str, secrets: impl Iterator<Item = String>) -> String {
    let (text, body) = message.split_at(message.find(['<', '{']).unwrap_or(message.len()));
    let code = body.split_once("<Code>").and_then(|(_, rest)| rest.split_once('<')).map_or("", |(code, _)| code);
    let words = text.split_whitespace().chain([code]).map(|word| word.split('?').next().unwrap_or(""));
    let mut text = words.collect::<Vec<_>>().join(" ");
    for secret in secrets {
        let settings = secret.split([';', '&']).filter_map(|part| part.split_once('='));
        let inner = settings.filter(|(name, _)| ["AccountKey", "sig"].contains(name)).map(|(_, value)| value);
        for value in inner.chain([secret.as_str()]).filter(|value| value.len() >= 8) {
            text = text.replace(value, HIDDEN);
        }
    }
    text.trim_end_matches([' ', ':']).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_lose_queries_bodies_and_values() {
        let message =
            "GET http://h/c/k?sv=1&sig=abc in 2ms, with opensesame: <?xml?><Error><Code>Denied</Code><Id>AKIA";
        let secrets = ["AccountName=a;AccountKey=opensesame".to_owned()];
        assert_eq!(without(message, secrets.into_iter()), "GET http://h/c/k in 2ms, with [hidden]: Denied");
    }

    #[test]
    fn urls_with_secrets_are_refused_unspoken() {
        for url in ["az://c/k?sig=hush", "s3://id:hush/more@bucket/k", "`out`=https://a.example/c?sig=hush"] {
            assert!(!ensure_no_secret(url).unwrap_err().to_string().contains("hush"));
        }
        for path in ["az://c@a.dfs.core.windows.net/k", "s3://b/12:00@sea.sgy", "what?.sgy"] {
            ensure_no_secret(path).unwrap();
        }
    }
}
